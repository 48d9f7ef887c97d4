/* The keys for which this kvd's transactions have lately had to wait. */
#include "kvd/hot_keys.h"

#include "base/checksum.h"
#include "command/op.h"

#define HOT_US (2 * SECOND_US)

void hot_keys_add(struct hot_keys *self, uint64_t key_hash, uint64_t now_us)
{
    self->until_us = now_us + HOT_US;
    self->slots[key_hash % HOT_KEY_SLOTS].key_hash = key_hash;
    self->slots[key_hash % HOT_KEY_SLOTS].until_us = self->until_us;
}

uint64_t hot_keys_find(const struct hot_keys *self, Op *const *ops, size_t op_count,
                       uint64_t now_us)
{
    for (size_t i = 0; i < op_count && now_us < self->until_us; i++) {
        const Op *op = ops[i];

        for (size_t key = 0; op_writes(op) && key < op_key_count(op); key++) {
            uint64_t key_hash = hash_bytes(op_key(op, key), 0);
            if (self->slots[key_hash % HOT_KEY_SLOTS].key_hash == key_hash &&
                now_us < self->slots[key_hash % HOT_KEY_SLOTS].until_us) {
                return key_hash;
            }
        }
    }
    return 0;
}
