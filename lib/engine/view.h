/* A group's rows as a reader sees them: layers of changes in memory, over a table of the tree. */
#ifndef ENGINE_VIEW_H
#define ENGINE_VIEW_H

#include "engine/layer.h"

enum {
    VIEW_LAYERS = 3
};

struct view {
    const struct layer *layers[VIEW_LAYERS]; /* newest first; any may be NULL */
    struct disk *disk;
    struct disk_reader *reader;
    uint32_t table;
    uint64_t newest_mark; /* the highest among the changes that view_get() has relied on */

    /* If set, it is told of ranges that have only deleted rows beneath the first layer. It may put
     * one range delete in their place, so that the next seek need not step over them. */
    void (*close_gap)(void *context, Row__Space space, struct key_range gap);
    void *context;
};

/* What these return is valid until the next call, or the next change to a layer. */
bool view_get(struct view *self, Row__Space space, Bytes key, Bytes *value);
bool view_seek(struct view *self, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value);

/* The first row of the range that a walk in this direction meets. Valid as above. The bound at
 * which the walk starts may be the key that the last call returned. */
bool view_seek_in(struct view *self, Row__Space space, struct key_range range,
                  enum direction direction, Bytes *key, Bytes *value);

/* A place in the order of all rows: by space, then by key. A zeroed struct is the start. */
struct view_cursor {
    Row__Space space;
    struct buffer key;
};

/* Gives the next row of the cursor's space, valid as above, and moves past it. */
bool view_next_in_space(struct view *self, struct view_cursor *cursor, Row *row);

/* The same, but goes on through the later spaces. */
bool view_next(struct view *self, struct view_cursor *cursor, Row *row);

#endif
