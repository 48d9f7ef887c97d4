/* Turns a call into operations, and their results back into its reply.
 *
 * Most calls are one operation. One whose keys are in several shards, with no data flowing between
 * them, is the same command for each key. One on all keys is the same command for each shard. */
#ifndef COMMAND_FANOUT_H
#define COMMAND_FANOUT_H

#include "command/command.h"

/* Set the first part, and zero the rest. */
struct fanout {
    struct arena *arena;
    uint32_t shard_count; /* not 0 for a command on all keys */
    const User *user;     /* the same, and for one that finds keys */
    uint64_t random;

    Op **ops;
    size_t op_count;
};

/* For an admitted call of a command on keys. May add nothing, or set the call's error. */
void fanout_add(struct fanout *self, struct call *call);

/* Whether the results of the call's first operations are enough for its reply. */
bool fanout_is_satisfied(struct call *call, Result *const *results, size_t count);

/* `ops` and `results` are those of this call. The reply lives in its arena, or in a result. */
Bytes fanout_merge(struct call *call, Op *const *ops, Result *const *results, size_t count,
                   uint32_t shard_count);

#endif
