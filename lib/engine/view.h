/* A group's rows as a reader sees them: layers of changes in memory, over a table of the tree. */
#ifndef ENGINE_VIEW_H
#define ENGINE_VIEW_H

#include "engine/disk.h"
#include "proto/message.h"
#include "proto/version.h"

/* Changes to every space of one table. A zeroed struct is empty. */
struct layer {
    struct rowset spaces[SPACE_COUNT];
    uint64_t cleared_mark;
};

void layer_put(struct layer *self, const Row *row, uint64_t mark);

/* Deletes every row of KEYS and EXPIRIES, here and in the layers below. */
void layer_clear_keys(struct layer *self, uint64_t mark);

/* Copies the changes of a newer layer onto this one. */
void layer_add(struct layer *self, const struct layer *newer);

size_t layer_size_bytes(const struct layer *self);
size_t layer_row_count(const struct layer *self);
void layer_release(struct layer *self);

enum {
    VIEW_LAYERS = 3
};

struct view {
    const struct layer *layers[VIEW_LAYERS]; /* newest first; any may be NULL */
    struct disk *disk;
    struct disk_reader *reader;
    uint32_t table;
    uint64_t newest_mark; /* the highest among the changes that view_get() has relied on */
};

/* What these return is valid until the next call, or the next change to a layer. */
bool view_get(struct view *self, Row__Space space, Bytes key, Bytes *value);
bool view_seek(struct view *self, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value);

/* The last row before the key, or with NULL the last of the space. Valid as above. */
bool view_seek_back(struct view *self, Row__Space space, const Bytes *before, Bytes *key,
                    Bytes *value);

/* A place in the order of all rows: by space, then by key. A zeroed struct is the start. */
struct view_cursor {
    Row__Space space;
    struct buffer key;
};

/* Gives the next row of the cursor's space, valid as above, and moves past it. */
bool view_next_in_space(struct view *self, struct view_cursor *cursor, Row *row);

/* The same, but goes on through the later spaces. */
bool view_next(struct view *self, struct view_cursor *cursor, Row *row);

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
