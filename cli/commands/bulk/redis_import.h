/* ringvote import --from-redis: copies a Redis server's string keys, with their expiries. */
#ifndef CLI_COMMANDS_BULK_REDIS_IMPORT_H
#define CLI_COMMANDS_BULK_REDIS_IMPORT_H

#include "cli/commands/bulk/loader.h"

#define REDIS_PASSWORD_VARIABLE "RINGVOTE_REDIS_PASSWORD"

/* Drains the loader, and tells the user how it went. */
enum exit_code redis_import(const struct invocation *invocation, struct loader *loader,
                            const Routes *routes);

#endif
