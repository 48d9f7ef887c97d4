/* The keys for which this kvd's transactions have lately had to wait at a coordinator.
 *
 * Transactions that write one of them all go to the same coordinator, from every kvd, because only
 * there can they be combined. A wrong guess costs a hop between nodes. */
#ifndef KVD_HOT_KEYS_H
#define KVD_HOT_KEYS_H

#include "proto/message.h"

enum {
    HOT_KEY_SLOTS = 256
};

/* A zeroed struct has none. */
struct hot_keys {
    struct {
        uint64_t key_hash;
        uint64_t until_us;
    } slots[HOT_KEY_SLOTS];
    uint64_t until_us; /* of the latest */
};

void hot_keys_add(struct hot_keys *self, uint64_t key_hash, uint64_t now_us);

/* The hash of a hot key that the operations write, or 0. */
uint64_t hot_keys_find(const struct hot_keys *self, Op *const *ops, size_t op_count,
                       uint64_t now_us);

#endif
