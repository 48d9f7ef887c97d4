/* A hash table with linear probing, at most half full. */
#include "base/table.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "base/prng.h"

enum {
    FIRST_CAPACITY = 8
};

struct table_slot {
    uint64_t key;
    void *value; /* NULL in a free slot */
};

static size_t home_of(const struct table *self, uint64_t key)
{
    struct prng mixer = {key};

    return prng_next(&mixer) & (self->capacity - 1);
}

/* The slot that holds the key, or the free one where it belongs. */
static size_t probe(const struct table *self, uint64_t key)
{
    size_t at = home_of(self, key);

    while (self->slots[at].value != NULL && self->slots[at].key != key) {
        at = (at + 1) & (self->capacity - 1);
    }
    return at;
}

static void grow(struct table *self)
{
    struct table old = *self;

    self->capacity = old.capacity > 0 ? 2 * old.capacity : FIRST_CAPACITY;
    self->slots = memory_zeroed(self->capacity, sizeof(*self->slots));
    for (size_t i = 0; i < old.capacity; i++) {
        if (old.slots[i].value != NULL) {
            self->slots[probe(self, old.slots[i].key)] = old.slots[i];
        }
    }
    free(old.slots);
}

void *table_get(const struct table *self, uint64_t key)
{
    return self->count > 0 ? self->slots[probe(self, key)].value : NULL;
}

void table_put(struct table *self, uint64_t key, void *value)
{
    INVARIANT(value != NULL);
    if (2 * self->count >= self->capacity) {
        grow(self);
    }

    struct table_slot *slot = &self->slots[probe(self, key)];
    self->count += slot->value == NULL;
    *slot = (struct table_slot){.key = key, .value = value};
}

void *table_remove(struct table *self, uint64_t key)
{
    void *value = table_get(self, key);

    if (value == NULL) {
        return NULL;
    }

    /* Later members of the run move up, so that no probe stops early at the hole. */
    size_t mask = self->capacity - 1;
    size_t hole = probe(self, key);
    for (size_t at = (hole + 1) & mask; self->slots[at].value != NULL; at = (at + 1) & mask) {
        size_t home = home_of(self, self->slots[at].key);
        if (((at - home) & mask) >= ((at - hole) & mask)) {
            self->slots[hole] = self->slots[at];
            hole = at;
        }
    }
    self->slots[hole].value = NULL;
    self->count--;
    return value;
}

void *table_next(const struct table *self, size_t *position)
{
    while (*position < self->capacity) {
        void *value = self->slots[(*position)++].value;
        if (value != NULL) {
            return value;
        }
    }
    return NULL;
}

void table_release(struct table *self)
{
    free(self->slots);
    *self = (struct table){0};
}
