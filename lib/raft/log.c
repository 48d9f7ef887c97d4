/* The entries that a replica holds in memory: a ring of slots, and one allocation an entry. */
#include "raft/log.h"

#include "base/invariant.h"
#include "base/memory.h"

enum {
    FIRST_CAPACITY = 16,
    SHRINK_ABOVE_CAPACITY = 4096,
    SHRINK_RATIO = 8,
};

struct held_entry {
    RaftEntry entry;
    uint8_t data[];
};

/* What each message needs lies side by side, so that entries need not be fetched from memory. */
struct raft_log_slot {
    struct held_entry *held;
    uint64_t term;
    uint64_t end_offset;
};

static struct raft_log_slot *slot_at(const struct raft_log *self, uint64_t index)
{
    INVARIANT(index > self->base_index && index <= self->last_index);
    return &self->ring[index & (self->capacity - 1)];
}

static void resize(struct raft_log *self, size_t capacity)
{
    struct raft_log_slot *ring = memory_resize(NULL, capacity, sizeof(*ring));

    for (uint64_t index = self->base_index + 1; index <= self->last_index; index++) {
        ring[index & (capacity - 1)] = *slot_at(self, index);
    }
    free(self->ring);
    self->ring = ring;
    self->capacity = capacity;
}

void raft_log_reset(struct raft_log *self, uint64_t base_index, uint64_t base_term)
{
    raft_log_truncate(self, self->base_index);
    free(self->ring);
    *self = (struct raft_log){
        .base_index = base_index,
        .base_term = base_term,
        .last_index = base_index,
    };
}

void raft_log_append(struct raft_log *self, uint64_t term, RaftEntry__Kind kind, Bytes data)
{
    INVARIANT(term >= raft_log_last_term(self));
    if (self->last_index - self->base_index == self->capacity) {
        resize(self, max_u64(FIRST_CAPACITY, 2 * self->capacity));
    }

    size_t size = sizeof(struct held_entry) + data.len;
    struct held_entry *held = memory_allocate(size);

    held->entry = (RaftEntry)RAFT_ENTRY__INIT;
    held->entry.term = term;
    held->entry.kind = kind;
    held->entry.data = bytes_of(held->data, data.len);
    bytes_write(held->data, data);

    uint64_t end_offset = raft_log_offset(self, self->last_index) + size;
    self->last_index++;
    *slot_at(self, self->last_index) = (struct raft_log_slot){held, term, end_offset};
}

void raft_log_truncate(struct raft_log *self, uint64_t index)
{
    for (; self->last_index > index; self->last_index--) {
        free(slot_at(self, self->last_index)->held);
    }
}

void raft_log_compact(struct raft_log *self, uint64_t index)
{
    for (; self->base_index < index; self->base_index++) {
        struct raft_log_slot *slot = slot_at(self, self->base_index + 1);

        self->base_term = slot->term;
        self->base_offset = slot->end_offset;
        free(slot->held);
    }

    if (self->capacity > SHRINK_ABOVE_CAPACITY &&
        self->last_index - self->base_index < self->capacity / SHRINK_RATIO) {
        resize(self, self->capacity / 2);
    }
}

RaftEntry *raft_log_entry(const struct raft_log *self, uint64_t index)
{
    return &slot_at(self, index)->held->entry;
}

RaftEntry **raft_log_slice(const struct raft_log *self, uint64_t first_index, size_t count,
                           struct arena *arena)
{
    RaftEntry **entries = arena_allocate(arena, count * sizeof(*entries));

    for (size_t i = 0; i < count; i++) {
        entries[i] = raft_log_entry(self, first_index + i);
    }
    return entries;
}

uint64_t raft_log_term(const struct raft_log *self, uint64_t index)
{
    return index == self->base_index ? self->base_term : slot_at(self, index)->term;
}

uint64_t raft_log_offset(const struct raft_log *self, uint64_t index)
{
    return index == self->base_index ? self->base_offset : slot_at(self, index)->end_offset;
}

uint64_t raft_log_last_term(const struct raft_log *self)
{
    return raft_log_term(self, self->last_index);
}

bool raft_log_holds(const struct raft_log *self, uint64_t index, uint64_t term)
{
    return index >= self->base_index && index <= self->last_index &&
           raft_log_term(self, index) == term;
}

/* Terms never fall along a log, so the other log has no term above `term` before `index`. */
uint64_t raft_log_last_possible_match(const struct raft_log *self, uint64_t index, uint64_t term)
{
    if (index < self->base_index || term < self->base_term) {
        return min_u64(index, self->base_index - 1);
    }

    uint64_t low = self->base_index;
    uint64_t high = min_u64(index, self->last_index);

    while (low < high) {
        uint64_t middle = high - (high - low) / 2;

        if (raft_log_term(self, middle) <= term) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    return low;
}

int raft_log_compare(const struct raft_log *self, uint64_t last_index, uint64_t last_term)
{
    uint64_t own_term = raft_log_last_term(self);

    if (own_term != last_term) {
        return own_term > last_term ? 1 : -1;
    }
    return (self->last_index > last_index) - (self->last_index < last_index);
}
