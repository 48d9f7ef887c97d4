/* A request's operations, divided among their shards. */
#include "command/split.h"

#include "command/op.h"
#include "ring/map.h"

uint32_t split_shard_of(const Op *op, uint32_t shard_count)
{
    return op_is_on_whole_shard(op) ? op->shard : ring_shard_of(op->key, shard_count);
}

bool split_is_within(Op *const *ops, size_t op_count, uint32_t shard, uint32_t shard_count)
{
    for (size_t i = 0; i < op_count; i++) {
        if (split_shard_of(ops[i], shard_count) != shard) {
            return false;
        }
    }
    return true;
}

struct split split_ops(Op *const *ops, size_t op_count, uint32_t shard_count, struct arena *arena)
{
    struct split split = {
        .parts = arena_zeroed(arena, min_u64(op_count, shard_count), sizeof(*split.parts)),
        .op_count = op_count,
    };
    uint16_t part_numbers[SHARDS_MAX]; /* by shard, from 1 */

    memset(part_numbers, 0, shard_count * sizeof(*part_numbers));
    for (uint32_t i = 0; i < op_count; i++) {
        uint32_t shard = split_shard_of(ops[i], shard_count);
        if (part_numbers[shard] == 0) {
            split.parts[split.count++].shard = shard;
            part_numbers[shard] = (uint16_t)split.count;
        }

        struct split_part *part = &split.parts[part_numbers[shard] - 1];
        part->positions = arena_grow(arena, part->positions, part->op_count, sizeof(i));
        part->positions[part->op_count] = i;
        ARENA_APPEND(arena, part->ops, part->op_count, ops[i]);
    }
    return split;
}

static size_t payload_bytes(Result *const *results, size_t count)
{
    size_t size_bytes = 0;

    for (size_t i = 0; i < count; i++) {
        size_bytes += results[i]->value.len;
        for (size_t j = 0; j < results[i]->n_items; j++) {
            size_bytes += results[i]->items[j]->key.len + results[i]->items[j]->value.len;
        }
    }
    return size_bytes;
}

static Result **copy_without_values(Result *const *results, size_t count, struct arena *arena)
{
    Result **copies = arena_zeroed(arena, count, sizeof(*copies));

    for (size_t i = 0; i < count; i++) {
        Result bare = *results[i];
        if (bare.value.len > 0 || bare.n_items > 0) {
            bare.failure = FAILURE__REASON__TRANSACTION_TOO_LARGE;
            bare.value.len = 0;
            bare.checksum = 0;
            bare.n_items = 0;
        }
        copies[i] = message_copy(&bare, arena);
    }
    return copies;
}

void split_clear_results(struct split *self, size_t position)
{
    struct split_part *part = &self->parts[position];

    self->results_bytes -= part->results_bytes;
    arena_release(part->results_arena);
    part->results = NULL;
    part->results_arena = NULL;
    part->results_bytes = 0;
}

bool split_set_results(struct split *self, size_t position, Result **results, size_t count,
                       struct arena *arena)
{
    struct split_part *part = &self->parts[position];

    if (count != part->op_count) {
        return false;
    }
    split_clear_results(self, position);

    size_t size_bytes = payload_bytes(results, count);
    if (self->results_bytes + size_bytes > TRANSACTION_MAX_BYTES) {
        self->overflowed = true;
        part->results_arena = arena_create();
        part->results = copy_without_values(results, count, part->results_arena);
        return true;
    }

    part->results = results;
    part->results_arena = arena_retain(arena);
    part->results_bytes = size_bytes;
    self->results_bytes += size_bytes;
    return true;
}

bool split_is_complete(const struct split *self)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->parts[i].results == NULL) {
            return false;
        }
    }
    return true;
}

Result **split_join(const struct split *self, struct arena *arena)
{
    Result **results = arena_zeroed(arena, self->op_count, sizeof(*results));

    for (size_t i = 0; i < self->count; i++) {
        const struct split_part *part = &self->parts[i];
        for (size_t j = 0; j < part->op_count; j++) {
            results[part->positions[j]] = part->results[j];
        }
        arena_depend_on(arena, part->results_arena);
    }
    return results;
}

Failure *split_failure(const struct split *self, size_t position, const Failure *failure,
                       struct arena *arena)
{
    const struct split_part *part = &self->parts[position];
    Failure *copy = message_create(&failure__descriptor, arena);

    copy->reason = failure->reason;
    copy->op = part->positions[min_u64(failure->op, part->op_count - 1)];
    return copy;
}

void split_release(struct split *self)
{
    for (size_t i = 0; i < self->count; i++) {
        split_clear_results(self, i);
    }
}
