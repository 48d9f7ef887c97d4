/* Names keys, makes values, and pairs keys across shards. */
#include "cli/commands/bench/dataset.h"

#include "base/prng.h"
#include "ring/map.h"

static uint32_t shard_of(const struct dataset *self, uint64_t key)
{
    uint8_t room[KEY_TEXT_BYTES];

    return ring_shard_of(dataset_key(self, KEY_VALUE, key, room), self->shard_count);
}

struct dataset dataset_make(const char *name, uint64_t key_count, size_t value_bytes,
                            uint32_t shard_count, struct arena *arena)
{
    struct dataset self = {
        .prefix = arena_print(arena, DATASET_PREFIX "%s/", name),
        .key_count = key_count,
        .shard_count = shard_count,
        .value = bytes_of(arena_allocate(arena, value_bytes), value_bytes),
    };

    /* Random, so that a store that compresses gains nothing. */
    struct prng prng = {0};
    for (size_t i = 0; i < value_bytes; i++) {
        self.value.data[i] = (uint8_t)prng_next(&prng);
    }

    for (uint64_t key = 1; shard_count > 1 && key < key_count && !self.spans_shards; key++) {
        self.spans_shards = shard_of(&self, key) != shard_of(&self, 0);
    }
    return self;
}

Bytes dataset_key(const struct dataset *self, enum key_family family, uint64_t key,
                  uint8_t room[KEY_TEXT_BYTES])
{
    uint8_t *digits = bytes_write(room, bytes_of_text(self->prefix));

    *digits++ = (uint8_t)family;
    for (size_t i = KEY_DIGITS; i-- > 0; key /= 10) {
        digits[i] = (uint8_t)('0' + key % 10);
    }
    return bytes_of(room, (size_t)(digits - room) + KEY_DIGITS);
}

Bytes dataset_value(struct dataset *self, uint64_t number)
{
    bytes_write_u64(self->value.data, number);
    return self->value;
}

uint64_t dataset_partner(const struct dataset *self, uint64_t key, uint64_t candidate)
{
    uint32_t shard = shard_of(self, key);

    while (candidate == key || (self->spans_shards && shard_of(self, candidate) == shard)) {
        candidate = (candidate + 1) % self->key_count;
    }
    return candidate;
}
