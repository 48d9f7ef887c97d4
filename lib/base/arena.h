/* An arena allocator: many small allocations that are freed together. */
#ifndef BASE_ARENA_H
#define BASE_ARENA_H

#include "base/bytes.h"

struct arena;

/* The caller holds the one reference. Not for use from two threads at once. */
__attribute__((returns_nonnull)) struct arena *arena_create(void);

/* Takes a further reference, and returns `self`. */
struct arena *arena_retain(struct arena *self);

/* Gives up a reference; the last one frees all that was allocated. NULL is allowed. */
void arena_release(struct arena *self);

/* Keeps `other` alive for as long as `self` lives, so that `self` may point into it. */
void arena_depend_on(struct arena *self, struct arena *other);

/* Aligned to 8 bytes. Never fails. */
__attribute__((returns_nonnull)) void *arena_allocate(struct arena *self, size_t size);
__attribute__((returns_nonnull)) void *arena_zeroed(struct arena *self, size_t count, size_t size);
__attribute__((returns_nonnull)) void *arena_copy(struct arena *self, const void *from,
                                                  size_t size);
Bytes arena_copy_bytes(struct arena *self, Bytes bytes);
__attribute__((format(printf, 2, 3))) char *arena_print(struct arena *self, const char *format,
                                                        ...);

/* Returns an array with room for `count + 1` elements that begins with the `count` in `array`.
 * The array must have been built by this function alone, from NULL, an element at a time. */
__attribute__((returns_nonnull)) void *arena_grow(struct arena *self, void *array, size_t count,
                                                  size_t element_size);

/* Appends to such an array, for instance to a repeated field. */
#define ARENA_APPEND(arena, array, count, element)                   \
    do {                                                             \
        (array) = arena_grow(arena, array, count, sizeof(*(array))); \
        (array)[count] = (element);                                  \
        (count)++;                                                   \
    } while (0)

/* Lets this thread keep a little freed memory for its next arenas, or makes it give that back. */
void arena_keep_spares(bool is_kept);

/* The bytes handed out so far. */
size_t arena_size(const struct arena *self);

#endif
