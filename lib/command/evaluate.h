/* The meaning of each operation: what a list of them returns and changes, given a shard's rows. */
#ifndef COMMAND_EVALUATE_H
#define COMMAND_EVALUATE_H

#include "proto/message.h"

/* A shard at one instant. What get() and seek() return is valid until the next call of either. */
struct kv_source {
    bool (*get)(void *context, Row__Space space, Bytes key, Bytes *value);
    bool (*seek)(void *context, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value);

    /* Whether this key, which is absent, may have been deleted after the stamp was taken. */
    bool (*deleted_since)(void *context, Bytes key, uint64_t stamp);
    void *context;

    uint64_t key_count;
    uint64_t version; /* for whatever is written; above every version and stamp so far */
    int64_t now_ms;   /* the cluster's time */
    bool disk_full;   /* an operation that would take more room fails */
};

struct kv_evaluation {
    Failure *failure; /* NULL if all went well; if not, there are no results and no changes */
    Result **results; /* one for each operation; the caller fills in the stamps */
    Changes changes;  /* the net effect, with at most one row for each key */

    /* Deletes the expired keys that the operations named, and saw as absent. If it has rows, then
     * all the above is good only for a stale read: a leader must replicate this and evaluate again,
     * or a successor with a slower clock could bring the keys back. */
    Changes expired;
};

/* Runs valid operations in order; later ones see earlier ones. The output lives in the arena, and
 * may point into the operations. */
void kv_evaluate(const struct kv_source *source, Op *const *ops, size_t op_count,
                 struct arena *arena, struct kv_evaluation *out);

/* Fills `keys` with up to `limit` keys whose expiry has passed, and returns how many. Sets
 * `next_expiry_ms` to the expiry of the first key left out, or 0 if there is none. */
size_t kv_expired_keys(const struct kv_source *source, Bytes *keys, size_t limit,
                       struct arena *arena, int64_t *next_expiry_ms);

#endif
