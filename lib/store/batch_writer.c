/* Writes a batch into the data file, in as many commits as it takes to keep each one small. */
#include "store/batch_writer.h"

#include <stdlib.h>

#include "store/pages.h"

/* A batch erases this much more than it writes, so that deleted rows cannot pile up under load. */
#define EXTRA_ALLOWANCE_BYTES (2 * MIB)

void batch_writer_start(struct batch_writer *self, const struct disk_batch *batch,
                        const struct environment *file)
{
    uint64_t size_bytes = 0;
    uint64_t count = 0;

    for (size_t i = 0; i < batch->part_count; i++) {
        size_bytes += batch->parts[i].rows->size_bytes;
        count += batch->parts[i].rows->count + rowset_range_count(batch->parts[i].rows);
    }

    uint64_t row_page_bytes =
        min_u64(pages_size_bytes(file), pages_live_bytes(file) / max_u64(count, 1));
    *self = (struct batch_writer){
        .batch = batch,
        .row_page_bytes = row_page_bytes,
        .dirty_bytes = size_bytes + count * row_page_bytes,
        .committed.allowance_bytes = size_bytes + EXTRA_ALLOWANCE_BYTES,
    };
}

void batch_writer_release(struct batch_writer *self)
{
    free(self->sorted);
    *self = (struct batch_writer){0};
}

static const struct rowset_row *next_row(struct batch_writer *self)
{
    if (self->sorted == NULL || self->sorted_part != self->next.part) {
        free(self->sorted);
        self->sorted = rowset_sorted(self->batch->parts[self->next.part].rows);
        self->sorted_part = self->next.part;
    }
    return self->sorted[self->next.row++];
}

/* Returns about how much memory it made dirty. */
static uint64_t step(struct batch_writer *self, struct tombstones *tombstones, struct rows *rows)
{
    struct batch_position *next = &self->next;
    const struct disk_part *part = &self->batch->parts[next->part];

    if (!next->is_in_part) {
        next->is_in_part = true;
        next->range = rowset_first_range(part->rows);
        next->row = 0;
    }

    if (next->range != NULL) {
        uint64_t allowed_bytes = next->allowance_bytes;

        tombstones_delete_range(tombstones, rows, part->place, deleted_range_of(next->range),
                                &next->allowance_bytes);
        next->range = rowset_next(next->range);
        return self->row_page_bytes + allowed_bytes - next->allowance_bytes;
    }

    if (next->row < part->rows->count) {
        const struct rowset_row *row = next_row(self);

        tombstones_write_row(tombstones, rows, part->place, row->key, row->value);
        return self->row_page_bytes + row->key.len + row->value.len;
    }

    next->is_in_part = false;
    next->part++;
    return 0;
}

void batch_writer_write_piece(struct batch_writer *self, struct tombstones *tombstones,
                              struct rows *rows, uint64_t limit_bytes)
{
    uint64_t dirty_bytes = 0;

    self->next = self->committed;
    while (self->next.part < self->batch->part_count) {
        if (dirty_bytes >= limit_bytes) {
            return;
        }
        dirty_bytes += step(self, tombstones, rows);
    }
    tombstones_reclaim(tombstones, rows, self->next.allowance_bytes);
}

bool batch_writer_confirm_piece(struct batch_writer *self)
{
    self->committed = self->next;
    return self->committed.part == self->batch->part_count;
}
