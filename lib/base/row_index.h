/* The hash table of a rowset. One probe serves to find, add, replace or remove a row. */
#ifndef BASE_ROW_INDEX_H
#define BASE_ROW_INDEX_H

#include "base/bytes.h"

struct row_slot {
    struct rowset_row *row; /* NULL in a free slot */
    uint32_t hash;
};

/* A zeroed struct is empty. */
struct row_index {
    struct row_slot *slots;
    size_t capacity; /* 0 or a power of two */
    uint64_t seed;
};

/* Makes the capacity suit this many rows, which are at least those that it has. Slots may move. */
void row_index_fit(struct row_index *self, size_t row_count);

/* The slot that has the key, or else the free one that is to get it. The capacity is not 0. */
struct row_slot *row_index_probe(const struct row_index *self, Bytes key, uint32_t *hash);

/* Frees the slot. Rows from later slots may move up, also into this one. */
void row_index_vacate(struct row_index *self, struct row_slot *slot);

void row_index_release(struct row_index *self);

/* A probe of a large index misses the cache twice, for the slot and for the row. For keys that are
 * known in advance, these let the misses overlap. No index may change until the finish. */
enum {
    ROW_PREFETCH_KEYS = 32
};

struct row_prefetch {
    size_t count; /* 0 at first */
    const struct row_slot *slots[ROW_PREFETCH_KEYS];
};

void row_prefetch_add(struct row_prefetch *self, const struct row_index *index, Bytes key);
void row_prefetch_finish(struct row_prefetch *self);

#endif
