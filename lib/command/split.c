/* A request's operations, divided among their shards. */
#include "command/split.h"

#include "command/op.h"
#include "ring/map.h"

uint32_t split_shard_of(const Op *op, uint32_t shard_count)
{
    return op_is_on_whole_shard(op) ? op->shard : ring_shard_of(op->key, shard_count);
}

static bool has_more_keys_within(const Op *op, uint32_t shard, uint32_t shard_count)
{
    for (size_t i = 1; i < op_key_count(op); i++) {
        if (ring_shard_of(op_key(op, i), shard_count) != shard) {
            return false;
        }
    }
    return true;
}

bool split_is_within(Op *const *ops, size_t op_count, uint32_t shard, uint32_t shard_count)
{
    for (size_t i = 0; i < op_count; i++) {
        if (split_shard_of(ops[i], shard_count) != shard ||
            !has_more_keys_within(ops[i], shard, shard_count)) {
            return false;
        }
    }
    return true;
}

bool split_is_possible(Op *const *ops, size_t op_count, uint32_t shard_count)
{
    for (size_t i = 0; i < op_count; i++) {
        if (ops[i]->n_more_keys > 0 &&
            !has_more_keys_within(ops[i], split_shard_of(ops[i], shard_count), shard_count)) {
            return false;
        }
    }
    return true;
}

/* Gives each part its share of two arrays, and fills them. */
static void distribute(struct split *self, Op **ops, const uint16_t *part_of, struct arena *arena)
{
    Op **sorted = arena_allocate(arena, self->op_count * sizeof(*sorted));
    uint32_t *positions = arena_allocate(arena, self->op_count * sizeof(*positions));

    for (size_t i = 0, start = 0; i < self->count; i++) {
        struct split_part *part = &self->parts[i];
        part->ops = sorted + start;
        part->positions = positions + start;
        start += part->op_count;
        part->op_count = 0;
    }
    for (uint32_t i = 0; i < self->op_count; i++) {
        struct split_part *part = &self->parts[part_of[i]];
        part->positions[part->op_count] = i;
        part->ops[part->op_count++] = ops[i];
    }
}

struct split split_ops(Op **ops, size_t op_count, uint32_t shard_count, struct arena *arena)
{
    struct split split = {
        .parts = arena_zeroed(arena, min_u64(op_count, shard_count), sizeof(*split.parts)),
        .op_count = op_count,
    };
    uint16_t *part_of = arena_allocate(arena, op_count * sizeof(*part_of));
    uint16_t part_numbers[SHARDS_MAX]; /* by shard, from 1 */

    memset(part_numbers, 0, shard_count * sizeof(*part_numbers));
    for (size_t i = 0; i < op_count; i++) {
        uint32_t shard = split_shard_of(ops[i], shard_count);
        if (part_numbers[shard] == 0) {
            split.parts[split.count++] = (struct split_part){.shard = shard, .ops = ops};
            part_numbers[shard] = (uint16_t)split.count;
        }
        part_of[i] = part_numbers[shard] - 1;
        split.parts[part_of[i]].op_count++;
    }

    if (split.count > 1) {
        distribute(&split, ops, part_of, arena);
    }
    return split;
}

static uint32_t position_in_request(const struct split_part *part, size_t index)
{
    return part->positions != NULL ? part->positions[index] : (uint32_t)index;
}

void split_clear_results(struct split *self, size_t position)
{
    struct split_part *part = &self->parts[position];

    arena_release(part->results_arena);
    part->results = NULL;
    part->results_arena = NULL;
}

bool split_set_results(struct split *self, size_t position, Result **results, size_t count,
                       struct arena *arena)
{
    struct split_part *part = &self->parts[position];

    if (count != part->op_count) {
        return false;
    }
    split_clear_results(self, position);
    part->results = results;
    part->results_arena = arena_retain(arena);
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
            results[position_in_request(part, j)] = part->results[j];
        }
        arena_depend_on(arena, part->results_arena);
    }
    return results;
}

Failure *split_failure(const struct split *self, size_t position, const Failure *failure,
                       struct arena *arena)
{
    const struct split_part *part = &self->parts[position];
    Failure *copy = failure_create(failure->reason, failure->op, arena);

    copy->type = failure->type;
    copy->detail = arena_print(arena, "%s", failure->detail);
    copy->in_request = failure->in_request;
    copy->time_ms = failure->time_ms;
    if (!failure->in_request) {
        copy->op = position_in_request(part, min_u64(failure->op, part->op_count - 1));
    }
    return copy;
}

void split_release(struct split *self)
{
    for (size_t i = 0; i < self->count; i++) {
        split_clear_results(self, i);
    }
}
