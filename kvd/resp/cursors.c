/* SCAN's cursors. From the lowest bit up, one holds a shard, a slot and a random tag. */
#include "kvd/resp/cursors.h"

#include "base/limits.h"
#include "base/memory.h"

enum {
    SLOT_COUNT = 4096,
    TAG_COUNT = 1 << 30,
};

struct cursor_slot {
    uint64_t cursor;
    size_t key_bytes;
    uint8_t key[];
};

static size_t slot_of(uint64_t cursor)
{
    return cursor / SHARDS_MAX % SLOT_COUNT;
}

static const struct cursor_slot *find_slot(const struct cursors *self, uint64_t cursor)
{
    const struct cursor_slot *slot = self->slots != NULL ? self->slots[slot_of(cursor)] : NULL;

    return slot != NULL && slot->cursor == cursor ? slot : NULL;
}

struct place cursors_find(const struct cursors *self, uint64_t cursor)
{
    const struct cursor_slot *slot = find_slot(self, cursor);
    struct place place = {.shard = (uint32_t)(cursor % SHARDS_MAX)};

    if (slot != NULL) {
        place.key = bytes_of(slot->key, slot->key_bytes);
    }
    return place;
}

uint64_t cursors_save(struct cursors *self, uint64_t previous, struct place place, uint64_t random)
{
    if (self->slots == NULL) {
        self->slots = memory_zeroed(SLOT_COUNT, sizeof(*self->slots));
    }

    size_t index =
        find_slot(self, previous) != NULL ? slot_of(previous) : self->next_slot++ % SLOT_COUNT;
    uint64_t tag = 1 + random % TAG_COUNT;
    struct cursor_slot *slot = memory_allocate(sizeof(*slot) + place.key.len);

    slot->cursor = (tag * SLOT_COUNT + index) * SHARDS_MAX + place.shard;
    slot->key_bytes = place.key.len;
    bytes_write(slot->key, place.key);

    free(self->slots[index]);
    self->slots[index] = slot;
    return slot->cursor;
}

void cursors_release(struct cursors *self)
{
    for (size_t i = 0; self->slots != NULL && i < SLOT_COUNT; i++) {
        free(self->slots[i]);
    }
    free(self->slots);
    *self = (struct cursors){0};
}
