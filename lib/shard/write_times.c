/* How long ago a leader last changed each key. */
#include "shard/write_times.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "command/op.h"
#include "types/keyspace.h"

enum {
    SLOT_COUNT = 512
};

/* Under steady writes the marks then reach back a quarter of a second. */
#define MARK_INTERVAL_US (4 * MILLISECOND_US)

static void add_mark(struct write_times *self, uint64_t index, uint64_t now_us)
{
    self->marks[self->mark_count % WRITE_TIMES_MARKS].index = index;
    self->marks[self->mark_count % WRITE_TIMES_MARKS].applied_by_us = now_us;
    self->mark_count++;
}

void write_times_init(struct write_times *self, uint64_t applied_index, uint64_t now_us)
{
    *self = (struct write_times){.floor_index = applied_index};
    add_mark(self, applied_index, now_us);
}

void write_times_release(struct write_times *self)
{
    free(self->indexes);
}

static uint64_t *slot_of(const struct write_times *self, Bytes key)
{
    return &self->indexes[hash_bytes(key, 0) % SLOT_COUNT];
}

void write_times_note_proposed(struct write_times *self, const Changes *changes, uint64_t index)
{
    if (changes_replace_keys(changes)) {
        self->floor_index = index;
    }
    for (size_t i = 0; i < changes->n_rows; i++) {
        uint32_t keyspace;
        Bytes name;

        if (!key_row_name(changes->rows[i], &keyspace, &name)) {
            continue;
        }
        if (self->indexes == NULL) {
            self->indexes = memory_zeroed(SLOT_COUNT, sizeof(*self->indexes));
        }
        *slot_of(self, name) = index;
    }
}

void write_times_note_applied(struct write_times *self, uint64_t applied_index, uint64_t now_us)
{
    size_t latest = (self->mark_count - 1) % WRITE_TIMES_MARKS;

    if (applied_index > self->marks[latest].index &&
        now_us >= self->marks[latest].applied_by_us + MARK_INTERVAL_US) {
        add_mark(self, applied_index, now_us);
    }
}

uint64_t write_times_unchanged_us(const struct write_times *self, Op *const *ops, size_t op_count,
                                  uint64_t now_us)
{
    uint64_t index = self->floor_index;

    for (size_t i = 0; i < op_count; i++) {
        if (op_is_on_whole_shard(ops[i])) {
            return 0;
        }
        for (size_t key = 0; self->indexes != NULL && key < op_key_count(ops[i]); key++) {
            index = max_u64(index, *slot_of(self, op_key(ops[i], key)));
        }
    }

    /* The earliest mark that covers it. */
    uint64_t low = self->mark_count - min_u64(self->mark_count, WRITE_TIMES_MARKS);
    for (uint64_t high = self->mark_count; low < high;) {
        uint64_t middle = low + (high - low) / 2;
        if (self->marks[middle % WRITE_TIMES_MARKS].index >= index) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low < self->mark_count ? now_us - self->marks[low % WRITE_TIMES_MARKS].applied_by_us : 0;
}
