/* SCAN's cursors: numbers that stand for a shard and a key in it.
 *
 * A key does not fit in a number, so the latest few thousand are kept here. A cursor whose key is
 * gone, or that another kvd gave out, starts its shard again: keys may repeat, but none is missed.
 * Cursors stay below 2^53, since JavaScript's clients hold them as floating-point numbers. */
#ifndef KVD_RESP_CURSORS_H
#define KVD_RESP_CURSORS_H

#include "base/bytes.h"

/* A zeroed struct holds none. */
struct cursors {
    struct cursor_slot **slots;
    size_t next_slot;
};

struct place {
    uint32_t shard;
    Bytes key;
};

/* The key is valid until the next cursors_save(). */
struct place cursors_find(const struct cursors *self, uint64_t cursor);

/* Returns the cursor for a place. It replaces `previous`, so that a scan needs only one slot. */
uint64_t cursors_save(struct cursors *self, uint64_t previous, struct place place, uint64_t random);

void cursors_release(struct cursors *self);

#endif
