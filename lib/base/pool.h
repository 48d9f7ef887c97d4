/* Memory for many small pieces that are freed one by one, or all together. Unlike malloc, it keeps
 * one owner's pieces side by side, and does not visit them at the end. */
#ifndef BASE_POOL_H
#define BASE_POOL_H

#include <stddef.h>

struct pool;

__attribute__((returns_nonnull)) struct pool *pool_create(void);

/* Frees every piece too. NULL is allowed. */
void pool_destroy(struct pool *self);

/* Sizes that round to the same number are interchangeable in all of these. */
size_t pool_round(size_t size);

/* Aligned to 8 bytes. The size is not 0. Never fails. */
__attribute__((returns_nonnull)) void *pool_allocate(struct pool *self, size_t size);
void pool_free(struct pool *self, void *piece, size_t size);

/* What the pieces take, with the small ones that were freed and await reuse. */
size_t pool_size_bytes(const struct pool *self);

#endif
