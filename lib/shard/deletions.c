/* The keys that a leader has deleted lately. */
#include "shard/deletions.h"

#include "base/checksum.h"
#include "base/memory.h"

enum {
    RING_SIZE = 512
};

struct deletion {
    uint64_t key_hash;
    uint64_t version;
};

static void add(struct deletions *self, Bytes key, uint64_t version)
{
    if (self->ring == NULL) {
        self->ring = memory_zeroed(RING_SIZE, sizeof(*self->ring));
    }

    struct deletion *slot = &self->ring[self->count++ % RING_SIZE];
    self->known_after = max_u64(self->known_after, slot->version);
    *slot = (struct deletion){.key_hash = hash_bytes(key, 0), .version = version};
}

void deletions_note(struct deletions *self, const Changes *changes, uint64_t version)
{
    if (changes->clear) {
        self->known_after = version;
    }
    for (size_t i = 0; i < changes->n_rows; i++) {
        const Row *row = changes->rows[i];
        if (row->space == ROW__SPACE__KEYS && row->value.len == 0) {
            add(self, row->key, version);
        }
    }
}

bool deletions_may_include(const struct deletions *self, Bytes key, uint64_t after_version)
{
    if (after_version < self->known_after) {
        return true;
    }

    uint64_t key_hash = hash_bytes(key, 0);
    for (uint64_t back = 1; back <= min_u64(self->count, RING_SIZE); back++) {
        const struct deletion *deletion = &self->ring[(self->count - back) % RING_SIZE];
        if (deletion->version <= after_version) {
            break;
        }
        if (deletion->key_hash == key_hash) {
            return true;
        }
    }
    return false;
}

void deletions_release(struct deletions *self)
{
    free(self->ring);
}
