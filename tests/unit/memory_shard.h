/* A shard held in memory, for the tests of lib/kv and of what is built on it. */
#ifndef TESTS_UNIT_MEMORY_SHARD_H
#define TESTS_UNIT_MEMORY_SHARD_H

#include "base/rowset.h"
#include "command/evaluate.h"

/* Begins zeroed. */
struct memory_shard {
    struct rowset spaces[ROW__SPACE__EXPIRIES + 1]; /* a deleted row stays, marked with when */
    uint64_t key_count;
    uint64_t version;
    int64_t now_ms;
    bool disk_full;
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

static inline bool memory_shard_seek(void *context, Row__Space space, Bytes from, Bytes *key,
                                     Bytes *value)
{
    struct memory_shard *self = context;
    const struct rowset_row *row = rowset_seek(&self->spaces[space], from);

    while (row != NULL && row->value.len == 0) {
        row = rowset_next(row);
    }
    if (row != NULL) {
        *key = row->key;
        *value = row->value;
    }
    return row != NULL;
}

static inline bool memory_shard_deleted_since(void *context, Bytes key, uint64_t stamp)
{
    struct memory_shard *self = context;
    const struct rowset_row *row = rowset_get(&self->spaces[ROW__SPACE__KEYS], key);

    return row != NULL && row->mark > stamp;
}

static inline struct kv_source memory_shard_source(struct memory_shard *self)
{
    return (struct kv_source){
        .get = memory_shard_get,
        .seek = memory_shard_seek,
        .deleted_since = memory_shard_deleted_since,
        .context = self,
        .key_count = self->key_count,
        .version = self->version + 1,
        .now_ms = self->now_ms,
        .disk_full = self->disk_full,
    };
}

static inline void memory_shard_release(struct memory_shard *self)
{
    rowset_release(&self->spaces[ROW__SPACE__KEYS]);
    rowset_release(&self->spaces[ROW__SPACE__EXPIRIES]);
    self->key_count = 0;
}

static inline void memory_shard_apply(struct memory_shard *self, const Changes *changes)
{
    if (changes->clear) {
        memory_shard_release(self);
    }
    self->version++;
    self->key_count += (uint64_t)changes->key_delta;
    for (size_t i = 0; i < changes->n_rows; i++) {
        const Row *row = changes->rows[i];
        rowset_put(&self->spaces[row->space], row->key, row->value)->mark = self->version;
    }
}

/* Evaluates the operations as a leader would, and applies their changes. */
static inline struct kv_evaluation memory_shard_run(struct memory_shard *self, Op *const *ops,
                                                    size_t count, struct arena *arena)
{
    struct kv_evaluation out;

    do {
        struct kv_source source = memory_shard_source(self);
        kv_evaluate(&source, ops, count, arena, &out);
        memory_shard_apply(self, out.expired.n_rows > 0 ? &out.expired : &out.changes);
    } while (out.expired.n_rows > 0);

    for (size_t i = 0; out.failure == NULL && i < count; i++) {
        out.results[i]->stamp = self->version;
    }
    return out;
}

#endif
