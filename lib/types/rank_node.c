/* A node of a rank_tree, in memory and as bytes. */
#include "types/rank_node.h"

#include "base/invariant.h"
#include "base/units.h"
#include "base/varint.h"

static size_t entry_bytes_of(const struct rank_slot *slot)
{
    return 1 + (size_t)slot->entry[0];
}

/* False if the last one is cut short. */
static bool count_entries(Bytes entries, size_t *count)
{
    size_t at = 0;

    for (*count = 0; at < entries.len; ++*count) {
        at += 1 + (size_t)entries.data[at];
    }
    return at == entries.len;
}

bool rank_node_decode(struct rank_node *self, Bytes entries, Bytes counts, uint64_t size,
                      struct arena *arena)
{
    size_t slot_count = 0;

    if (entries.len > RANK_NODE_MAX_BYTES || !count_entries(entries, &slot_count)) {
        return false;
    }

    struct rank_slot *slots = arena_allocate(arena, (slot_count + 1) * sizeof(*slots));
    const uint8_t *entry = entries.data;
    for (size_t i = 0; i < slot_count; i++) {
        uint64_t count = 1;

        if ((self->height > 0 && !varint_take(&counts, &count)) || count == 0 || count > size) {
            return false;
        }
        slots[i] = (struct rank_slot){.entry = entry, .count = count};
        entry += entry_bytes_of(&slots[i]);
        size -= count;
    }
    if (size > 0 || counts.len > 0 || (slot_count == 0 && self->height > 0)) {
        return false;
    }

    self->slots = slots;
    self->slot_count = slot_count;
    self->capacity = slot_count + 1;
    self->entry_bytes = entries.len;
    return true;
}

/* Entries that were read together still lie side by side, and are copied as one. */
uint8_t *rank_node_write_entries(const struct rank_node *self, uint8_t *to)
{
    for (size_t i = 0; i < self->slot_count;) {
        Bytes run = bytes_of(self->slots[i].entry, 0);

        for (; i < self->slot_count && self->slots[i].entry == run.data + run.len; i++) {
            run.len += entry_bytes_of(&self->slots[i]);
        }
        to = bytes_write(to, run);
    }
    return to;
}

uint8_t *rank_node_write_counts(const struct rank_node *self, uint8_t *to)
{
    for (size_t i = 0; self->height > 0 && i < self->slot_count; i++) {
        to = varint_write(to, self->slots[i].count);
    }
    return to;
}

size_t rank_node_bytes(const struct rank_node *self)
{
    uint8_t room[VARINT_MAX_BYTES];
    size_t size_bytes = self->entry_bytes;

    for (size_t i = 0; self->height > 0 && i < self->slot_count; i++) {
        size_bytes += (size_t)(varint_write(room, self->slots[i].count) - room);
    }
    return size_bytes;
}

/* A malformed entry reads as some string, and leads to no child. */
struct rank_entry rank_node_entry(const struct rank_node *self, size_t index)
{
    const uint8_t *stored = self->slots[index].entry;
    struct rank_entry entry = {.start = bytes_of(stored + 1, stored[0])};

    if (self->height > 0) {
        varint_take(&entry.start, &entry.child_id);
    }
    varint_take(&entry.start, &entry.tail_id);
    entry.start.len = min_u64(entry.start.len, RANK_START_MAX_BYTES);
    return entry;
}

static const uint8_t *encode_entry(const struct rank_node *self, struct rank_entry entry,
                                   struct arena *arena)
{
    uint8_t room[1 + 2 * VARINT_MAX_BYTES + RANK_START_MAX_BYTES];
    uint8_t *end = room + 1;

    INVARIANT(entry.start.len <= RANK_START_MAX_BYTES);
    if (self->height > 0) {
        end = varint_write(end, entry.child_id);
    }
    end = bytes_write(varint_write(end, entry.tail_id), entry.start);
    room[0] = (uint8_t)(end - room - 1);
    return arena_copy(arena, room, (size_t)(end - room));
}

static void reserve(struct rank_node *self, size_t slot_count, struct arena *arena)
{
    if (slot_count > self->capacity) {
        struct rank_slot *old = self->slots;

        self->capacity = max_u64(slot_count + 1, 2 * self->capacity);
        self->slots = arena_allocate(arena, self->capacity * sizeof(*old));
        bytes_write((uint8_t *)self->slots, bytes_of(old, self->slot_count * sizeof(*old)));
    }
}

static void note_new_slots(struct rank_node *self)
{
    self->has_new_entries = true;
    self->has_new_counts = true;
}

struct rank_slot *rank_node_insert(struct rank_node *self, size_t index, struct rank_entry entry,
                                   struct arena *arena)
{
    reserve(self, self->slot_count + 1, arena);

    struct rank_slot *slot = &self->slots[index];
    memmove(slot + 1, slot, (self->slot_count++ - index) * sizeof(*slot));
    *slot = (struct rank_slot){.entry = encode_entry(self, entry, arena), .count = 1};
    self->entry_bytes += entry_bytes_of(slot);
    note_new_slots(self);
    return slot;
}

void rank_node_remove(struct rank_node *self, size_t index)
{
    struct rank_slot *slot = &self->slots[index];

    self->entry_bytes -= entry_bytes_of(slot);
    memmove(slot, slot + 1, (--self->slot_count - index) * sizeof(*slot));
    note_new_slots(self);
}

void rank_node_clear_first(struct rank_node *self, struct arena *arena)
{
    struct rank_entry entry = {.child_id = rank_node_entry(self, 0).child_id};
    struct rank_slot *slot = &self->slots[0];

    self->entry_bytes -= entry_bytes_of(slot);
    slot->entry = encode_entry(self, entry, arena);
    slot->whole = NULL;
    self->entry_bytes += entry_bytes_of(slot);
    note_new_slots(self);
}

uint64_t rank_node_split(struct rank_node *self, size_t index, struct rank_node *right,
                         struct arena *arena)
{
    uint64_t moved = 0;

    reserve(right, self->slot_count - index, arena);
    for (size_t i = index; i < self->slot_count; i++) {
        right->slots[right->slot_count++] = self->slots[i];
        right->entry_bytes += entry_bytes_of(&self->slots[i]);
        moved += self->slots[i].count;
    }
    self->slot_count = index;
    self->entry_bytes -= right->entry_bytes;
    note_new_slots(self);
    note_new_slots(right);
    return moved;
}
