/* SCAN's cursors: numbers that stand for a shard and a key in it.
 *
 * A key does not fit in a number, so a shard's leader keeps the keys of the latest scans, and any
 * kvd can go on with them. A cursor whose key is gone starts its shard again: keys may repeat, but
 * none is missed. A shard's number is the cursor of its start. Cursors stay below 2^53, since
 * JavaScript's clients hold them as floating-point numbers. */
#ifndef COMMAND_SCAN_CURSORS_H
#define COMMAND_SCAN_CURSORS_H

#include "base/bytes.h"

/* Set `salt` to a random number, and zero the rest. */
struct scan_cursors {
    uint64_t salt;
    struct scan *scans;
    size_t key_bytes;
    uint64_t uses;
};

uint32_t scan_cursor_shard(uint64_t cursor);

/* Empty if it is unknown. Valid until the next scan_cursors_save(). */
Bytes scan_cursors_find(const struct scan_cursors *self, uint64_t cursor);

/* Returns the cursor for a key that was reached from `previous`. That stays valid for one more
 * step, so a step can be repeated. */
uint64_t scan_cursors_save(struct scan_cursors *self, uint64_t previous, uint32_t shard, Bytes key);

void scan_cursors_release(struct scan_cursors *self);

#endif
