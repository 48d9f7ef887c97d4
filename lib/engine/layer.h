/* Changes to every space of one table, held in memory. */
#ifndef ENGINE_LAYER_H
#define ENGINE_LAYER_H

#include "engine/disk.h"
#include "proto/message.h"
#include "proto/version.h"

/* A zeroed struct is empty. */
struct layer {
    struct rowset spaces[SPACE_COUNT];
};

/* What a Changes deletes before it writes its rows. */
struct deletions {
    bool clear;
    RowRange *const *ranges;
    size_t range_count;
};

#define DELETIONS_OF(changes) \
    ((struct deletions){(changes)->clear, (changes)->ranges, (changes)->n_ranges})

static inline bool deletions_are_empty(struct deletions self)
{
    return !self.clear && self.range_count == 0;
}

void layer_put(struct layer *self, const Row *row, uint64_t mark);

/* Deletes the rows here and in the layers below. */
void layer_delete(struct layer *self, struct deletions deletions, uint64_t mark);

/* Leaves to the layers below all changes whose mark is at most this. */
void layer_forget(struct layer *self, uint64_t mark);

/* Copies the changes of a newer layer onto this one. */
void layer_add(struct layer *self, const struct layer *newer);

size_t layer_size_bytes(const struct layer *self);
size_t layer_row_count(const struct layer *self);
void layer_release(struct layer *self);

static inline Row row_of(Row__Space space, Bytes key, Bytes value)
{
    Row row = ROW__INIT;

    row.space = space;
    row.key = key;
    row.value = value;
    return row;
}

static inline bool row_is_valid(const Row *row)
{
    return (unsigned)row->space < SPACE_COUNT && row->key.len <= DISK_KEY_MAX_BYTES;
}

#endif
