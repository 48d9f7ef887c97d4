/* A request's operations, divided among their shards, and their results put back together. */
#ifndef COMMAND_SPLIT_H
#define COMMAND_SPLIT_H

#include "proto/message.h"

struct split_part {
    uint32_t shard;
    Op **ops;
    size_t op_count;
    uint32_t *positions; /* of each operation in the request; NULL if it has them all */

    Result **results; /* NULL until they are in */
    struct arena *results_arena;
};

/* The same operations always split the same way, so a saved part of a reply fits a repeat. */
struct split {
    struct split_part *parts; /* in the order of their first operations */
    size_t count;
    size_t op_count;
};

/* That of its first key, if it has several. */
uint32_t split_shard_of(const Op *op, uint32_t shard_count);

/* Whether all the keys of all the operations are in this shard. */
bool split_is_within(Op *const *ops, size_t op_count, uint32_t shard, uint32_t shard_count);

/* Whether each operation keeps to one shard, as split_ops() needs. */
bool split_is_possible(Op *const *ops, size_t op_count, uint32_t shard_count);

/* Lives in the arena, but needs split_release() once it has results. */
struct split split_ops(Op **ops, size_t op_count, uint32_t shard_count, struct arena *arena);

/* Keeps one part's results, retaining their arena. False if they do not match its operations. */
bool split_set_results(struct split *self, size_t position, Result **results, size_t count,
                       struct arena *arena);
void split_clear_results(struct split *self, size_t position);
bool split_is_complete(const struct split *self);

/* The results of a complete split in the request's order. `arena` keeps them alive. */
Result **split_join(const struct split *self, struct arena *arena);

/* A copy of a part's failure, with the operation's position in the request. */
Failure *split_failure(const struct split *self, size_t position, const Failure *failure,
                       struct arena *arena);

void split_release(struct split *self);

#endif
