/* The ranges that a rowset has deleted.
 *
 * A deleted range hides the rows of older sets, and of the disk. The set's own rows are always
 * newer than its ranges. Ranges never overlap, and those with the same mark never touch. */
#ifndef BASE_ROWSET_RANGES_H
#define BASE_ROWSET_RANGES_H

#include "base/rowset.h"

/* Removes the set's rows in the range, and records it. The range may point into the set. */
void rowset_delete_range(struct rowset *self, struct key_range range, uint64_t mark);

/* Each range is kept as a row: see deleted_range_of(). rowset_next() gives the next one. These
 * return NULL if there is none, and may run on a second thread while the first reads the set. */
const struct rowset_row *rowset_first_range(const struct rowset *self);
const struct rowset_row *rowset_find_range(const struct rowset *self, Bytes key);

/* The deleted range that holds the key. */
static inline const struct rowset_row *rowset_range_at(const struct rowset *self, Bytes key)
{
    return self->ranges != NULL ? rowset_find_range(self, key) : NULL;
}

static inline struct key_range deleted_range_of(const struct rowset_row *row)
{
    return (struct key_range){row->key, row->value};
}

static inline size_t rowset_range_count(const struct rowset *self)
{
    return self->ranges != NULL ? self->ranges->count : 0;
}

#endif
