/* Copies collections from Redis, a page of each at a time. */
#ifndef CLI_COMMANDS_BULK_REDIS_COLLECTIONS_H
#define CLI_COMMANDS_BULK_REDIS_COLLECTIONS_H

#include "cli/commands/bulk/redis_copy.h"
#include "cli/commands/bulk/skipped.h"

/* From TYPE's reply. False unless it names a collection that the cluster has too. */
bool redis_collection_type(const char *name, KeyType *type);

/* All have the same link. Returns false if that or the loader has failed. */
bool redis_collections_copy(const struct redis_copy *copies, size_t count, struct skipped *skipped);

#endif
