/* Writes a batch into the data file, in as many commits as it takes to keep each one small. */
#ifndef STORE_BATCH_WRITER_H
#define STORE_BATCH_WRITER_H

#include "store/tombstones.h"

/* What comes next. Each part's deleted ranges go before its rows. */
struct batch_position {
    size_t part;
    bool is_in_part;
    const struct rowset_row *range;
    size_t row;
    uint64_t allowance_bytes; /* of deleted rows that may still be erased */
};

/* A zeroed struct has no batch. */
struct batch_writer {
    const struct disk_batch *batch;
    uint64_t row_page_bytes; /* the share of a changed page that falls to one row */
    uint64_t dirty_bytes;    /* about the memory that all of it would take in one commit */

    struct batch_position committed;
    struct batch_position next; /* with the commit under way */

    const struct rowset_row **sorted; /* kept here, as a full disk jumps out of the commit */
    size_t sorted_part;
};

void batch_writer_start(struct batch_writer *self, const struct disk_batch *batch,
                        const struct environment *file);
void batch_writer_release(struct batch_writer *self);

/* Goes on after the last piece that was confirmed, until about `limit_bytes` of memory are dirty.
 */
void batch_writer_write_piece(struct batch_writer *self, struct tombstones *tombstones,
                              struct rows *rows, uint64_t limit_bytes);

/* Once the piece is committed. Returns whether it was the last. */
bool batch_writer_confirm_piece(struct batch_writer *self);

#endif
