/* Changes to every space of one table. */
#include "engine/layer.h"

#include "base/invariant.h"
#include "base/memory.h"

static const Row__Space cleared_spaces[] = {ROW__SPACE__KEYS, ROW__SPACE__OTHER_KEYS,
                                            ROW__SPACE__EXPIRIES, ROW__SPACE__ELEMENTS};

void layer_put(struct layer *self, const Row *row, uint64_t mark)
{
    INVARIANT(row_is_valid(row));
    rowset_put(&self->spaces[row->space], row->key, row->value)->mark = mark;
}

void layer_delete(struct layer *self, struct deletions deletions, uint64_t mark)
{
    for (size_t i = 0; deletions.clear && i < COUNT_OF(cleared_spaces); i++) {
        rowset_delete_range(&self->spaces[cleared_spaces[i]], (struct key_range){0}, mark);
    }
    for (size_t i = 0; i < deletions.range_count; i++) {
        const RowRange *range = deletions.ranges[i];

        INVARIANT((unsigned)range->space < SPACE_COUNT &&
                  max_u64(range->from.len, range->to.len) <= DISK_BOUND_MAX_BYTES);
        rowset_delete_range(&self->spaces[range->space], (struct key_range){range->from, range->to},
                            mark);
    }
}

void layer_forget(struct layer *self, uint64_t mark)
{
    for (int space = 0; space < SPACE_COUNT; space++) {
        rowset_remove_marked(&self->spaces[space], mark);
    }
}

void layer_add(struct layer *self, const struct layer *newer)
{
    for (int space = 0; space < SPACE_COUNT; space++) {
        const struct rowset *rows = &newer->spaces[space];

        for (const struct rowset_row *row = rowset_first_range(rows); row; row = rowset_next(row)) {
            rowset_delete_range(&self->spaces[space], deleted_range_of(row), 0);
        }
        for (const struct rowset_row *row = rowset_first(rows); row; row = rowset_next(row)) {
            rowset_put(&self->spaces[space], row->key, row->value);
        }
    }
}

size_t layer_size_bytes(const struct layer *self)
{
    size_t size_bytes = 0;

    for (int space = 0; space < SPACE_COUNT; space++) {
        size_bytes += self->spaces[space].size_bytes;
    }
    return size_bytes;
}

size_t layer_row_count(const struct layer *self)
{
    size_t count = 0;

    for (int space = 0; space < SPACE_COUNT; space++) {
        count += self->spaces[space].count + rowset_range_count(&self->spaces[space]);
    }
    return count;
}

void layer_release(struct layer *self)
{
    for (int space = 0; space < SPACE_COUNT; space++) {
        rowset_release(&self->spaces[space]);
    }
}
