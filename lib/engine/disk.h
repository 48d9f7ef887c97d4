/* A daemon's disk: an append-only journal and a tree of rows, both written in the background.
 *
 * lib/store implements it with LMDB and two threads, and tests/sim in memory. No call returns an
 * error: a disk that fails, or finds damage, stops the daemon before anything rests on it. */
#ifndef ENGINE_DISK_H
#define ENGINE_DISK_H

#include "base/buffer.h"
#include "base/limits.h"
#include "base/rowset_ranges.h"

#define DISK_KEY_MAX_BYTES (KEY_MAX_BYTES + 64)

/* Of a range: the key just after the longest has one byte more. */
#define DISK_BOUND_MAX_BYTES (DISK_KEY_MAX_BYTES + 1)

/* The tree holds numbered tables, each with numbered spaces, each an ordered set of rows. Keys may
 * be empty; values may not, and may be as large as any message. The last space of table 0 is the
 * disk's own. */
struct disk_place {
    uint32_t table;
    uint8_t space;
};

static inline bool disk_places_equal(struct disk_place a, struct disk_place b)
{
    return a.table == b.table && a.space == b.space;
}

/* The set's deleted ranges go first, and take no longer for having many rows. */
struct disk_part {
    struct disk_place place;
    const struct rowset *rows;
};

/* The parts become durable together or not at all. Only after that may the journal's records up to
 * `trim_through` and the dropped tables disappear; they may do so bit by bit, or outlive a crash.
 */
struct disk_batch {
    const struct disk_part *parts;
    size_t part_count;
    const uint32_t *dropped_tables;
    size_t dropped_table_count;
    uint64_t trim_through; /* 0: none. May be past the last durable record. */
};

struct disk_progress {
    uint64_t durable_record;  /* the last one appended since the start that is flushed, or 0 */
    uint64_t durable_batches; /* how many written since the start are flushed and readable */
    uint64_t written_pieces;  /* grows while a large batch is being written */
    uint64_t reclaims;   /* grows when deleted rows are erased; older readers keep their pages */
    uint64_t tree_bytes; /* of pages in use */
    bool full; /* only the reserve is left, for deletes and bookkeeping: nothing should grow */
};

/* The tree as it was at one instant. An open reader keeps the tree from reusing its free pages. */
struct disk_reader;

struct disk {
    /* Drawn when the store was made, and never 0. */
    uint64_t store_id;

    /* Of the tree. While the disk is full, a batch holds each page that it changes in memory. */
    uint32_t page_bytes;

    /* Queues a journal record, taking the buffer's memory and leaving it empty. Each number is one
     * more than the last; the first after a start is above every number in the journal. Records
     * become durable in order. */
    void (*append)(struct disk *self, uint64_t number, struct buffer *record);

    /* For recovery, before any append: the record with this number, valid until the next call.
     * False past the end. A missing record with later ones present is damage. */
    bool (*replay)(struct disk *self, uint64_t number, Bytes *record);

    /* Queues a batch. The caller leaves it and its rows untouched until progress() counts it. */
    void (*write)(struct disk *self, const struct disk_batch *batch);

    /* Cheap enough to call in every turn. */
    struct disk_progress (*progress)(struct disk *self);

    /* For reports: whether the reserve could not be topped up, so that a few more writes will make
     * the disk full. NULL for a disk that cannot tell. */
    bool (*is_nearly_full)(struct disk *self);

    /* A new reader sees the batches that progress() has counted, and any part of a later one. */
    struct disk_reader *(*open_reader)(struct disk *self);
    void (*close_reader)(struct disk *self, struct disk_reader *reader);

    /* What these return is valid until the next call with the same reader, and a value no longer
     * than the turn. Many seeks may end at a row that is not wanted, so they may leave a large
     * value unread: its data is then NULL. A get of that key gives it, and leaves the key valid. */
    bool (*get)(struct disk_reader *reader, struct disk_place place, Bytes key, Bytes *value);
    bool (*seek)(struct disk_reader *reader, struct disk_place place, Bytes at_or_after, Bytes *key,
                 Bytes *value);

    /* The last row before the key, or with NULL the last of the space. Valid as above. */
    bool (*seek_back)(struct disk_reader *reader, struct disk_place place, const Bytes *before,
                      Bytes *key, Bytes *value);

    /* The lowest table above `after` that has any row, or 0. */
    uint32_t (*next_table)(struct disk_reader *reader, uint32_t after);

    /* Files for the operator, of replicas that were set aside. A file is written in parts from
     * offset 0, one file at a time, and counts once its last part is durable. Unlike the rest, this
     * waits for the disk, and returns false if that fails; the file must then be begun again. */
    bool (*save_diverged)(struct disk *self, const char *name, uint64_t offset, Bytes part,
                          bool is_last);
    uint32_t (*count_diverged)(struct disk *self);
};

#endif
