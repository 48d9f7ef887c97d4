/* The hash table of a rowset: linear probing, at most half full. */
#include "base/row_index.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "base/rowset.h"

enum {
    FIRST_CAPACITY = 8,
    SHRINK_ABOVE_CAPACITY = 128,
    SHRINK_RATIO = 16,
    CACHE_LINE_BYTES = 64,
};

static void resize(struct row_index *self, size_t capacity)
{
    struct row_slot *slots = memory_zeroed(capacity, sizeof(*slots));

    for (size_t i = 0; i < self->capacity; i++) {
        if (self->slots[i].row != NULL) {
            size_t at = self->slots[i].hash & (capacity - 1);

            while (slots[at].row != NULL) {
                at = (at + 1) & (capacity - 1);
            }
            slots[at] = self->slots[i];
        }
    }
    free(self->slots);
    self->slots = slots;
    self->capacity = capacity;
}

void row_index_fit(struct row_index *self, size_t row_count)
{
    size_t capacity = self->capacity;

    /* An address varies enough that nobody can choose keys that share a hash. */
    if (capacity == 0) {
        self->seed = (uintptr_t)self;
        capacity = FIRST_CAPACITY;
    }
    while (capacity < 2 * row_count) {
        capacity *= 2;
    }
    while (capacity > SHRINK_ABOVE_CAPACITY && capacity > SHRINK_RATIO * row_count) {
        capacity /= 2;
    }
    if (capacity != self->capacity) {
        resize(self, capacity);
    }
}

/* The hash is short, so that a test meets keys that share one. */
struct row_slot *row_index_probe(const struct row_index *self, Bytes key, uint32_t *hash)
{
    size_t mask = self->capacity - 1;

    *hash = (uint32_t)hash_bytes(key, self->seed);
    for (size_t at = *hash & mask;; at = (at + 1) & mask) {
        struct row_slot *slot = &self->slots[at];

        if (slot->row == NULL || (slot->hash == *hash && bytes_equal(slot->row->key, key))) {
            return slot;
        }
    }
}

/* Later members of the run move up, so that no probe stops early at the hole. */
void row_index_vacate(struct row_index *self, struct row_slot *slot)
{
    size_t mask = self->capacity - 1;
    size_t hole = (size_t)(slot - self->slots);

    for (size_t at = (hole + 1) & mask; self->slots[at].row != NULL; at = (at + 1) & mask) {
        if (((at - self->slots[at].hash) & mask) >= ((at - hole) & mask)) {
            self->slots[hole] = self->slots[at];
            hole = at;
        }
    }
    self->slots[hole].row = NULL;
}

void row_index_release(struct row_index *self)
{
    free(self->slots);
    *self = (struct row_index){0};
}

void row_prefetch_add(struct row_prefetch *self, const struct row_index *index, Bytes key)
{
    if (index->capacity == 0) {
        return;
    }
    if (self->count == ROW_PREFETCH_KEYS) {
        row_prefetch_finish(self);
    }

    uint32_t hash = (uint32_t)hash_bytes(key, index->seed);
    self->slots[self->count] = &index->slots[hash & (index->capacity - 1)];
    __builtin_prefetch(self->slots[self->count++]);
}

void row_prefetch_finish(struct row_prefetch *self)
{
    for (size_t i = 0; i < self->count; i++) {
        const uint8_t *row = (const uint8_t *)self->slots[i]->row;

        if (row != NULL) {
            __builtin_prefetch(row);
            __builtin_prefetch(row + CACHE_LINE_BYTES);
        }
    }
    self->count = 0;
}
