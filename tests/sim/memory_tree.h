/* The rows of a disk in memory, as a series of versions that never change. */
#ifndef SIM_MEMORY_TREE_H
#define SIM_MEMORY_TREE_H

#include "base/arena.h"
#include "base/prng.h"
#include "engine/disk.h"

struct memory_row {
    struct disk_place place;
    Bytes key;
    Bytes value;
};

/* Whoever keeps a version holds a reference to its arena. A zeroed struct is the empty tree. */
struct memory_tree {
    const struct memory_row **rows; /* ordered by table, space and key */
    size_t count;
    struct arena *arena;
};

/* The first row at or after this key, which may be in a later place; NULL if there is none. */
const struct memory_row *memory_tree_seek(const struct memory_tree *self, struct disk_place place,
                                          Bytes key);

/* The last row of the place before this key, or with NULL its last of all; NULL if there is none.
 */
const struct memory_row *memory_tree_seek_back(const struct memory_tree *self,
                                               struct disk_place place, const Bytes *before);

/* Both replace `self` with the next version. New rows are copied to `row_memory`. */
void memory_tree_apply(struct memory_tree *self, const struct disk_part *part,
                       struct arena *row_memory);

/* Removes the table's rows: about half of them, or with NULL all. */
void memory_tree_drop(struct memory_tree *self, uint32_t table, struct prng *prng);

#endif
