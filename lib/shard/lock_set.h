/* The locks that one request needs in one shard. */
#ifndef SHARD_LOCK_SET_H
#define SHARD_LOCK_SET_H

#include "types/kv_txn.h"

/* Stored in Prepared.shard_lock. */
enum shard_lock {
    SHARD_LOCK_NONE = 0,
    SHARD_LOCK_SHARED = 1,
    SHARD_LOCK_EXCLUSIVE = 2,
};

/* A lock is named by the XXH3 of its key. Keys that collide share a lock, which is harmless. */
struct lock_names {
    uint64_t *sorted;
    size_t count;
    uint64_t unused_bits; /* if bit n is set, no name is n modulo 64; 0 is always right */
};

struct lock_set {
    struct lock_names shared;
    struct lock_names exclusive;
    enum shard_lock shard;
};

/* A request's id, if it has one, is locked too: so a repeat finds an attempt that is in doubt. */
struct lock_set lock_set_for(Op **ops, size_t op_count, RequestId *id, struct arena *arena);
struct lock_set lock_set_for_parts(Part *const *parts, size_t count, struct arena *arena);

/* What a vote holds. It points into the vote. */
struct lock_set lock_set_of_prepared(const Prepared *prepared);

/* Adds the keys that the transaction has opened, for commands that find keys as they run. */
void lock_set_add_opened(struct lock_set *self, const struct kv_txn *txn, struct arena *arena);

/* Turns the shared locks on keys into exclusive ones. */
void lock_set_make_exclusive(struct lock_set *self, struct arena *arena);

bool lock_sets_conflict(const struct lock_set *a, const struct lock_set *b);
bool lock_sets_share(const struct lock_set *a, const struct lock_set *b);

#endif
