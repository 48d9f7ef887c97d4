/* Counts of a stream's entries, by which a trim finds its end without visiting what it deletes.
 * For types/stream.c alone.
 *
 * A block of level 0 is a run of up to 100 entries, and one of a higher level a run of 100 blocks.
 * The newest of each level is open, and counted in the head, so most appends write no block. A
 * closed block is a row, named by the last id that it covers, and goes when it is empty. */
#ifndef TYPES_STREAM_BLOCKS_H
#define TYPES_STREAM_BLOCKS_H

#include "types/stream_rows.h"

enum {
    BLOCK_LEVELS = 3,
    BLOCK_FANOUT = 100,

    /* Those of a node in Redis, so that an approximate trim keeps about as much. */
    BLOCK_ENTRIES = 100,
    BLOCK_BYTES = 4096,
};

struct stream_head;
struct stream_trim;

struct stream_blocks {
    uint64_t open[BLOCK_LEVELS]; /* the entries in the open blocks */
    uint64_t added;              /* to the open block of level 0, with those since deleted */
    uint64_t added_bytes;
    uint64_t closed_count; /* at level 0, since the stream was last empty */

    /* Entries that short trims have deleted, and that the first blocks still count. */
    uint64_t trimmed;
};

/* Call these before the stream's length and last id change. They do not save the head. */
void blocks_add(struct stream_head *stream, size_t size_bytes);
void blocks_remove(struct stream_head *stream, struct stream_id id);
void blocks_clear(struct stream_head *stream);

/* Lets no closed block cover anything after this id, where there is no entry. */
void blocks_end_at(struct stream_head *stream, struct stream_id id);

/* How far a trim has come. */
struct stream_cut {
    uint64_t passed;       /* entries, as the blocks count them: with the `trimmed` ones */
    struct stream_id next; /* those before it go */
    bool takes_all;
};

/* Whether the trim takes the first `passed` entries, so counted, which end at `last`. */
bool trim_takes(const struct stream_head *stream, const struct stream_trim *trim, uint64_t passed,
                struct stream_id last);

struct block {
    struct stream_id last;
    uint64_t count;
};

/* At each level, the first block that a trim does not take whole. */
struct block_path {
    struct block_step {
        uint64_t passed; /* the entries before it */
        bool is_closed;
        struct block block; /* if it is closed */
    } at[BLOCK_LEVELS];
};

bool blocks_first_goes(const struct stream_head *stream, const struct stream_trim *trim);

/* Sets the cut after the last block that the trim takes whole. */
struct block_path blocks_pass(const struct stream_head *stream, const struct stream_trim *trim,
                              struct stream_cut *cut);

/* Takes the first `passed` entries out of the counts. */
void blocks_cut(struct stream_head *stream, const struct block_path *path, uint64_t passed);

#endif
