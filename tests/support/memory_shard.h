/* A shard held in memory, for the tests of lib/types and of what is built on it. */
#ifndef TESTS_SUPPORT_MEMORY_SHARD_H
#define TESTS_SUPPORT_MEMORY_SHARD_H

#include "base/rowset_ranges.h"
#include "command/evaluate.h"
#include "command/op.h"
#include "command/scan_cursors.h"
#include "proto/version.h"

/* Begins zeroed. */
struct memory_shard {
    struct rowset spaces[SPACE_COUNT]; /* a deleted row stays, marked with when */
    struct scan_cursors cursors;
    uint64_t key_count;
    uint64_t version;
    int64_t now_ms;
    size_t chunk_bytes;
    bool disk_full;
    bool has_swapped;
    size_t lookups;
};

static inline bool memory_shard_get(void *context, Row__Space space, Bytes key, Bytes *value)
{
    struct memory_shard *self = context;
    const struct rowset_row *row = rowset_get(&self->spaces[space], key);

    self->lookups++;
    *value = row != NULL ? row->value : bytes_of(NULL, 0);
    return value->len > 0;
}

static inline bool memory_shard_seek(void *context, Row__Space space, struct key_range range,
                                     enum direction direction, Bytes *key, Bytes *value)
{
    struct memory_shard *self = context;
    const struct rowset_row *row = rowset_seek_in(&self->spaces[space], range, direction);

    while (row != NULL && row->value.len == 0) {
        row = direction == FORWARD ? rowset_next(row)
                                   : rowset_seek_back(&self->spaces[space], &row->key);
        row = row != NULL && key_range_has(range, row->key) ? row : NULL;
    }
    if (row != NULL) {
        *key = row->key;
        *value = row->value;
    }
    return row != NULL;
}

static inline bool memory_shard_changed(void *context, Bytes key, uint64_t stamp, bool was_absent)
{
    struct memory_shard *self = context;
    const struct rowset_row *row = rowset_get(&self->spaces[ROW__SPACE__KEYS], key);
    const struct rowset_row *other = rowset_get(&self->spaces[ROW__SPACE__OTHER_KEYS], key);

    (void)was_absent;
    return (row != NULL && row->mark > stamp) || (other != NULL && other->mark > stamp);
}

static inline struct kv_source memory_shard_source(struct memory_shard *self)
{
    return (struct kv_source){
        .get = memory_shard_get,
        .seek = memory_shard_seek,
        .absent_key_changed = memory_shard_changed,
        .cursors = &self->cursors,
        .value_max_bytes = VALUE_MAX_BYTES,
        .chunk_bytes = self->chunk_bytes,
        .context = self,
        .shard_count = 1,
        .key_count = self->key_count,
        .may_have_swapped = self->has_swapped,
        .version = self->version + 1,
        .now_ms = self->now_ms,
        .disk_full = self->disk_full,
    };
}

static inline void memory_shard_clear(struct memory_shard *self)
{
    rowset_release(&self->spaces[ROW__SPACE__KEYS]);
    rowset_release(&self->spaces[ROW__SPACE__OTHER_KEYS]);
    rowset_release(&self->spaces[ROW__SPACE__EXPIRIES]);
    rowset_release(&self->spaces[ROW__SPACE__ELEMENTS]);
    scan_cursors_release(&self->cursors);
    self->key_count = 0;
}

static inline void memory_shard_release(struct memory_shard *self)
{
    memory_shard_clear(self);
    rowset_release(&self->spaces[ROW__SPACE__SETTINGS]);
    self->has_swapped = false;
}

static inline void memory_shard_count(struct memory_shard *self, const Changes *changes)
{
    struct rowset *settings = &self->spaces[ROW__SPACE__SETTINGS];
    Bytes name = bytes_of_text(KEYSPACE_SIZES_ROW);
    const struct rowset_row *before = rowset_get(settings, name);
    uint8_t room[KEYSPACE_SIZES_BYTES];

    self->key_count += (uint64_t)changes->key_delta;
    if (before != NULL || changes->n_key_deltas > 0) {
        rowset_put(
            settings, name,
            keyspace_sizes_after(before != NULL ? before->value : (Bytes){0}, changes, room));
    }
}

static inline void memory_shard_apply(struct memory_shard *self, const Changes *changes)
{
    if (changes->clear) {
        memory_shard_clear(self);
    }
    for (size_t i = 0; i < changes->n_ranges; i++) {
        const RowRange *range = changes->ranges[i];
        rowset_remove_range(&self->spaces[range->space],
                            (struct key_range){range->from, range->to});
    }
    self->version++;
    self->has_swapped |= changes->swaps;
    memory_shard_count(self, changes);
    for (size_t i = 0; i < changes->n_rows; i++) {
        const Row *row = changes->rows[i];
        rowset_put(&self->spaces[row->space], row->key, row->value)->mark = self->version;
    }
}

struct shard_outcome {
    Failure *failure;
    Result **results;
    Changes changes;
};

/* Evaluates the operations as a leader would, and applies their changes. */
static inline struct shard_outcome memory_shard_run(struct memory_shard *self, Op *const *ops,
                                                    size_t count, struct arena *arena)
{
    struct shard_outcome out;
    struct kv_txn txn;

    do {
        struct kv_source source = memory_shard_source(self);
        kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
        struct evaluation evaluation = evaluate(&txn, ops, count);

        out = (struct shard_outcome){evaluation.failure, evaluation.results, CHANGES__INIT};
        if (out.failure == NULL) {
            out.changes = kv_txn_changes(&txn);
            out.failure =
                kv_is_sound(&txn) ? NULL : failure_create(txn.trouble, txn.position, arena);
        }
        kv_txn_release(&txn);
        memory_shard_apply(self, txn.expired.n_rows > 0 ? &txn.expired : &out.changes);
    } while (txn.expired.n_rows > 0);

    for (size_t i = 0; out.failure == NULL && i < count; i++) {
        out.results[i]->stamp = self->version;
    }
    return out;
}

#endif
