/* SCAN's cursors. From the lowest bit up, one holds a shard, a slot and a hash of its key. */
#include "command/scan_cursors.h"

#include "base/buffer.h"
#include "base/checksum.h"
#include "base/limits.h"
#include "base/memory.h"

enum {
    SLOT_COUNT = 1024,
    TAG_COUNT = 1 << 30,
};

#define KEYS_MAX_BYTES MIB

struct position {
    uint64_t cursor; /* 0 if there is none */
    Bytes key;
};

/* A scan's latest two positions. */
struct scan {
    struct position positions[2];
    uint64_t used_at; /* 0 if the slot is free */
};

uint32_t scan_cursor_shard(uint64_t cursor)
{
    return (uint32_t)(cursor % SHARDS_MAX);
}

static struct scan *scan_of(const struct scan_cursors *self, uint64_t cursor)
{
    return &self->scans[cursor / SHARDS_MAX % SLOT_COUNT];
}

static struct position *position_of(const struct scan_cursors *self, uint64_t cursor)
{
    for (size_t i = 0; self->scans != NULL && cursor != 0 && i < 2; i++) {
        struct position *position = &scan_of(self, cursor)->positions[i];
        if (position->cursor == cursor) {
            return position;
        }
    }
    return NULL;
}

Bytes scan_cursors_find(const struct scan_cursors *self, uint64_t cursor)
{
    const struct position *position = position_of(self, cursor);

    return position != NULL ? position->key : bytes_of(NULL, 0);
}

static void clear_position(struct scan_cursors *self, struct position *position)
{
    self->key_bytes -= position->key.len;
    free(position->key.data);
    *position = (struct position){0};
}

static void clear_scan(struct scan_cursors *self, struct scan *scan)
{
    clear_position(self, &scan->positions[0]);
    clear_position(self, &scan->positions[1]);
    scan->used_at = 0;
}

/* Frees and returns the slot that was used longest ago. A free one counts unless `must_hold`. */
static struct scan *evict(struct scan_cursors *self, bool must_hold)
{
    struct scan *oldest = NULL;

    for (struct scan *each = self->scans; each < self->scans + SLOT_COUNT; each++) {
        if ((each->used_at != 0 || !must_hold) &&
            (oldest == NULL || each->used_at < oldest->used_at)) {
            oldest = each;
        }
    }
    if (oldest != NULL) {
        clear_scan(self, oldest);
    }
    return oldest;
}

uint64_t scan_cursors_save(struct scan_cursors *self, uint64_t previous, uint32_t shard, Bytes key)
{
    if (self->scans == NULL) {
        self->scans = memory_zeroed(SLOT_COUNT, sizeof(*self->scans));
    }

    const struct position *before = position_of(self, previous);
    struct scan *scan = before != NULL ? scan_of(self, previous) : evict(self, false);
    struct position *position = &scan->positions[before == scan->positions];
    uint64_t tag = 1 + hash_bytes(key, self->salt) % TAG_COUNT;
    uint64_t cursor = (tag * SLOT_COUNT + (uint64_t)(scan - self->scans)) * SHARDS_MAX + shard;

    clear_position(self, position);
    *position = (struct position){cursor, bytes_of(memory_allocate(key.len + 1), key.len)};
    bytes_write(position->key.data, key);
    self->key_bytes += key.len;
    scan->used_at = ++self->uses;

    while (self->key_bytes > KEYS_MAX_BYTES) {
        evict(self, true);
    }
    return cursor;
}

void scan_cursors_release(struct scan_cursors *self)
{
    for (size_t i = 0; self->scans != NULL && i < SLOT_COUNT; i++) {
        clear_scan(self, &self->scans[i]);
    }
    free(self->scans);
    self->scans = NULL;
}
