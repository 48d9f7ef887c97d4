/* The entries that a replica holds in memory: a ring of slots, over blocks of entries. */
#include "raft/log.h"

#include "base/invariant.h"
#include "base/memory.h"

enum {
    FIRST_CAPACITY = 16,
    SHRINK_ABOVE_CAPACITY = 4096,
    SHRINK_RATIO = 8,

    /* A block is a small part of its log, and an entry of its block, so little room goes unused. */
    BLOCK_MAX_BYTES = 32 * 1024,
    PARTS = 8,
};

/* Entries come and go in order, so neighbours share an allocation. Each is followed by its data. */
struct raft_log_block {
    size_t entry_count;
    size_t unused_bytes;
    uint8_t *unused;
    uint8_t room[];
};

/* What each message needs lies side by side, so that entries need not be fetched from memory. */
struct raft_log_slot {
    RaftEntry *entry;
    struct raft_log_block *block;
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

static struct raft_log_block *create_block(size_t size)
{
    struct raft_log_block *block = memory_allocate(sizeof(*block) + size);

    *block = (struct raft_log_block){.unused_bytes = size, .unused = block->room};
    return block;
}

static struct raft_log_block *block_with_room(struct raft_log *self, size_t size)
{
    if (self->open_block != NULL && self->open_block->unused_bytes >= size) {
        return self->open_block;
    }

    uint64_t log_bytes = raft_log_offset(self, self->last_index) - self->base_offset;
    size_t block_bytes = min_u64(log_bytes / PARTS, BLOCK_MAX_BYTES);
    if (size > block_bytes / PARTS) {
        return create_block(size);
    }
    self->open_block = create_block(block_bytes);
    return self->open_block;
}

static void free_entry(struct raft_log *self, const struct raft_log_slot *slot)
{
    if (--slot->block->entry_count > 0) {
        return;
    }
    if (slot->block == self->open_block) {
        self->open_block = NULL;
    }
    free(slot->block);
}

void raft_log_append(struct raft_log *self, uint64_t term, RaftEntry__Kind kind, Bytes data)
{
    INVARIANT(term >= raft_log_last_term(self));
    if (self->last_index - self->base_index == self->capacity) {
        resize(self, max_u64(FIRST_CAPACITY, 2 * self->capacity));
    }

    size_t size = sizeof(RaftEntry) + data.len + -data.len % _Alignof(RaftEntry);
    struct raft_log_block *block = block_with_room(self, size);
    RaftEntry *entry = (void *)block->unused;

    block->entry_count++;
    block->unused += size;
    block->unused_bytes -= size;

    *entry = (RaftEntry)RAFT_ENTRY__INIT;
    entry->term = term;
    entry->kind = kind;
    entry->data = bytes_of(entry + 1, data.len);
    bytes_write(entry->data.data, data);

    uint64_t end_offset = raft_log_offset(self, self->last_index) + size;
    self->last_index++;
    *slot_at(self, self->last_index) = (struct raft_log_slot){entry, block, term, end_offset};
}

void raft_log_truncate(struct raft_log *self, uint64_t index)
{
    for (; self->last_index > index; self->last_index--) {
        free_entry(self, slot_at(self, self->last_index));
    }
}

void raft_log_compact(struct raft_log *self, uint64_t index)
{
    for (; self->base_index < index; self->base_index++) {
        struct raft_log_slot *slot = slot_at(self, self->base_index + 1);

        self->base_term = slot->term;
        self->base_offset = slot->end_offset;
        free_entry(self, slot);
    }

    if (self->capacity > SHRINK_ABOVE_CAPACITY &&
        self->last_index - self->base_index < self->capacity / SHRINK_RATIO) {
        resize(self, self->capacity / 2);
    }
}

RaftEntry *raft_log_entry(const struct raft_log *self, uint64_t index)
{
    return slot_at(self, index)->entry;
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
