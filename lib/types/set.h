/* Sets. A member is an element with an empty value. A key must be absent or hold a set. */
#ifndef TYPES_SET_H
#define TYPES_SET_H

#include "types/unordered.h"

static inline bool set_has(struct kv_txn *txn, const struct kv_key *key, Bytes member)
{
    return element_get(txn, key, member, NULL);
}

/* Both return whether the set changed. The first makes the key, and the second may delete it. */
bool set_add(struct kv_txn *txn, struct kv_key *key, Bytes member);
bool set_remove(struct kv_txn *txn, struct kv_key *key, Bytes member);

/* Removes up to `count` members at random, and returns them. */
struct element_list set_pop(struct kv_txn *txn, struct kv_key *key, uint64_t count);

enum set_operation {
    SET_UNION,
    SET_INTERSECTION,
    SET_DIFFERENCE, /* the first, less all the others */
};

/* How many members it takes at least, without a limit. */
uint64_t set_combine_reads(enum set_operation operation, struct kv_key *const *keys,
                           size_t key_count);

/* An intersection or a difference stops at `limit` members. */
struct element_list set_combine(struct kv_txn *txn, enum set_operation operation,
                                struct kv_key *const *keys, size_t key_count, uint64_t limit);

/* Replaces whatever the key holds by these distinct members, or deletes it if there are none. */
void set_store(struct kv_txn *txn, struct kv_key *key, struct element_list members);

#endif
