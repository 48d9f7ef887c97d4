/* A hash table from 64-bit numbers to pointers. A zeroed struct is an empty table. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include <stddef.h>
#include <stdint.h>

struct table {
    struct table_slot *slots;
    size_t capacity;
    size_t count;
};

/* NULL if absent. */
void *table_get(const struct table *self, uint64_t key);

/* Adds or replaces. `value` is not NULL, and stays the caller's. */
void table_put(struct table *self, uint64_t key, void *value);

/* Returns what was there, or NULL. */
void *table_remove(struct table *self, uint64_t key);

/* Walks the values: start with `*position` 0 and stop at NULL. Do not change the table meanwhile.
 */
void *table_next(const struct table *self, size_t *position);

/* Frees the table's own memory and leaves it empty. */
void table_release(struct table *self);

#endif
