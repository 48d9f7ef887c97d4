/* Changes to an ordered set of rows, held in memory. A zeroed struct is empty. */
#ifndef BASE_ROWSET_H
#define BASE_ROWSET_H

#include "base/key_range.h"
#include "base/row_index.h"

enum {
    ROWSET_LEVELS = 12
};

/* No stored row has an empty value, so an empty value records that the row was deleted. */
struct rowset_row {
    Bytes key;
    Bytes value;
    uint64_t mark; /* for the owner's use */
    size_t height;
    struct rowset_row *next[];
};

struct rowset {
    struct row_index index;
    struct pool *pool; /* of the rows; NULL while there are none */
    size_t count;
    size_t size_bytes; /* of heap: with the index, and with room that awaits reuse */
    uint64_t insertions;
    struct rowset *ranges; /* see base/rowset_ranges.h; NULL if it has deleted none */

    bool is_linked;
    struct rowset_row *first[ROWSET_LEVELS];
};

/* Adds or replaces a row. Key and value are copied. Rows stay in place until replaced or removed.
 */
struct rowset_row *rowset_put(struct rowset *self, Bytes key, Bytes value);

/* Takes the row out of the set, if it is there; this does not record a deletion. */
void rowset_remove(struct rowset *self, Bytes key);

/* For a row that no older set has if this one has a value for it: takes that value out, or else
 * records a deletion. */
void rowset_cancel(struct rowset *self, Bytes key);

/* Takes out the rows, and the deleted ranges, whose mark is at most this. */
void rowset_remove_marked(struct rowset *self, uint64_t mark);

/* Takes out all its rows in the range, which must not point into them. */
void rowset_remove_range(struct rowset *self, struct key_range range);

/* Each returns NULL if there is no such row. */
const struct rowset_row *rowset_get(const struct rowset *self, Bytes key);
const struct rowset_row *rowset_seek(const struct rowset *self, Bytes at_or_after);

/* The last row before the key, or with NULL the last of all. */
const struct rowset_row *rowset_seek_back(const struct rowset *self, const Bytes *before);

/* The first row of the range that a walk in this direction meets. */
const struct rowset_row *rowset_seek_in(const struct rowset *self, struct key_range range,
                                        enum direction direction);

static inline const struct rowset_row *rowset_first(const struct rowset *self)
{
    return rowset_seek(self, (Bytes){0});
}

static inline const struct rowset_row *rowset_next(const struct rowset_row *row)
{
    return row->next[0];
}

/* All `count` rows in key order, in an array that the caller frees. Unlike the functions above, it
 * may run on a second thread while the first reads the set. */
const struct rowset_row **rowset_sorted(const struct rowset *self);

/* Frees the rows and leaves the set zeroed. */
void rowset_release(struct rowset *self);

#endif
