/* The Redis servers that an import reads: the one that was named, or every master of its cluster.
 *
 * SCAN tells nothing of keys that lie elsewhere or move away. So each server is asked about itself
 * before the first key is copied, and again after the last. */
#ifndef CLI_COMMANDS_BULK_REDIS_SOURCE_H
#define CLI_COMMANDS_BULK_REDIS_SOURCE_H

#include "cli/commands/bulk/redis_link.h"
#include "cli/commands/bulk/skipped.h"

#define REDIS_SLOTS_MOVED                                                                        \
    "slots of its cluster are moving or have just moved, so keys could be missed. Wait for the " \
    "resharding or the failover to end"

struct redis_server {
    struct address address;
    const char *info; /* as first read; empty if it does not allow INFO */

    /* In a cluster, as in struct redis_master. Otherwise NULL. */
    const char *id;
    const char *assignment;
};

/* Set the first part, and the link's loader; the rest starts as zero. A failure is in the link. */
struct redis_source {
    struct arena *arena;
    const char *user; /* or NULL */
    const char *password;
    int64_t database;
    uint32_t timeout_ms;

    struct redis_link link;
    struct address address; /* where the link leads, or last led */
    struct redis_server *servers;
    size_t server_count;
    bool is_cluster;
    bool was_written; /* between the survey and the confirmation, as far as INFO shows */
};

/* Finds the servers, and fails unless they can give a whole copy now. */
bool redis_source_survey(struct redis_source *self, const struct address *named);

/* Returns the number of keys in all databases, and notes as skipped those that will not be read:
 * all but the source's own, or with `takes_others` those that the cluster has no database for. */
uint64_t redis_source_count_keys(const struct redis_source *self, bool takes_others,
                                 struct skipped *skipped);
void redis_source_skip_database(const struct redis_source *self, int64_t database, uint64_t count,
                                struct skipped *skipped);
uint64_t redis_server_count_keys(const struct redis_server *server, uint32_t database);

/* A refusal is an answer, and is left in the link. */
bool redis_source_select(struct redis_source *self, int64_t database);

/* Leaves the link logged in, and in the database. */
bool redis_source_connect(struct redis_source *self, const struct address *address);

/* Fails if something has happened since the survey by which keys may have been missed. */
bool redis_source_confirm(struct redis_source *self);

/* Tells the user what makes a copy that succeeded less than exact. */
void redis_source_warn(const struct redis_source *self);

#endif
