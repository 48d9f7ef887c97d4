/* Divides the limit of one request among its shards. */
#include "command/budgets.h"

#include "command/op.h"

/* Small enough that thousands of requests may have them at once. */
#define PART_SLACK_BYTES (4 * KIB)
#define OP_SLACK_BYTES 512

/* A write that examines much may rewrite packed rows, such as two leaves of a sorted set. */
#define REWRITTEN_BYTES (2 * KIB)

/* A page of a scan, native or of a command, and the key that ends it. */
#define NATIVE_PAGE_BYTES (288 * KIB)
#define COMMAND_PAGE_BYTES (96 * KIB)
#define PAGE_WORK (5 * MIB)

/* Enough to look at any one value, so that a shard gets to say what that would write or return. */
#define FIRST_WORK (VALUE_MAX_BYTES + MIB)

enum {
    GROWTH_MIN = 4,
    GROWTH_MAX = 8,
};

static struct cost first_estimate(const struct split *split, const struct split_part *part,
                                  uint64_t expected_bytes)
{
    uint64_t slack_bytes =
        split->count > 1 ? PART_SLACK_BYTES : BUDGET_SMALL_BYTES - OP_SLACK_BYTES;
    struct cost estimate = {{slack_bytes, slack_bytes, FIRST_WORK / split->count}};

    for (size_t i = 0; i < part->op_count; i++) {
        const Op *op = part->ops[i];
        uint64_t key_count = op_key_count(op);

        estimate.of[COST_WRITTEN] += op->key.len + op->value.len + key_count * OP_SLACK_BYTES;
        estimate.of[COST_RETURNED] += expected_bytes + key_count * OP_SLACK_BYTES;
        estimate.of[COST_WORK] += expected_bytes + op->value.len + key_count * OP_SLACK_BYTES;
        if (op_writes(op)) {
            estimate.of[COST_WRITTEN] += min_u64(expected_bytes, REWRITTEN_BYTES);
        }
        if (op->kind == OP__KIND__GET_ELEMENTS) {
            estimate.of[COST_RETURNED] += min_u64((uint64_t)op->number, TRANSACTION_MAX_BYTES);
        }
        if (op_is_on_whole_shard(op) && !op_writes(op)) {
            estimate.of[COST_RETURNED] +=
                op->kind == OP__KIND__SCAN ? NATIVE_PAGE_BYTES : COMMAND_PAGE_BYTES;
            estimate.of[COST_WORK] += PAGE_WORK;
        }
    }
    return estimate;
}

static uint64_t least_of(const struct budgets *self, size_t part, enum cost_kind kind)
{
    return self->least != NULL ? self->least[part].of[kind] : 0;
}

/* Cuts the estimates in `granted` down until their sum is within the limit, sparing what each part
 * needs at least. False if that alone is too much. */
static bool fit_sum(struct budgets *self, enum cost_kind kind)
{
    uint64_t least = 0;
    uint64_t extra = 0;

    for (size_t i = 0; i < self->split->count; i++) {
        least += least_of(self, i, kind);
        extra += self->granted[i].of[kind] - least_of(self, i, kind);
    }
    if (least > self->limit.of[kind]) {
        return false;
    }

    uint64_t room = self->limit.of[kind] - least;
    for (size_t i = 0; i < self->split->count && extra > room; i++) {
        __uint128_t own_extra = self->granted[i].of[kind] - least_of(self, i, kind);
        self->granted[i].of[kind] = least_of(self, i, kind) + (uint64_t)(own_extra * room / extra);
    }
    return true;
}

/* The full limit on work protects each worker, and so holds for each shard by itself. */
static bool fit_work(struct budgets *self)
{
    if (self->limit.of[COST_WORK] < COST_WORK_MAX) {
        return fit_sum(self, COST_WORK);
    }
    for (size_t i = 0; i < self->split->count; i++) {
        if (least_of(self, i, COST_WORK) > COST_WORK_MAX) {
            return false;
        }
        self->granted[i].of[COST_WORK] = min_u64(self->granted[i].of[COST_WORK], COST_WORK_MAX);
    }
    return true;
}

static bool fit(struct budgets *self)
{
    return fit_sum(self, COST_WRITTEN) && fit_sum(self, COST_RETURNED) && fit_work(self);
}

struct budgets budgets_plan(const struct split *split, struct cost limit, uint64_t expected_bytes,
                            struct arena *arena)
{
    struct budgets self = {
        .split = split,
        .limit = limit,
        .granted = arena_allocate(arena, split->count * sizeof(*self.granted)),
    };

    for (size_t i = 0; i < split->count; i++) {
        self.granted[i] = first_estimate(split, &split->parts[i], expected_bytes);
    }
    fit(&self);
    return self;
}

/* A part that passed its budget stopped there, so it may need much more than it says. If it has
 * one operation and this is its first word, that is most likely one large value. */
static struct cost next_estimate(const struct budgets *self, size_t part, struct cost cost,
                                 bool is_first)
{
    struct cost granted = self->granted[part];
    bool is_over = !cost_is_within(cost, granted);
    uint64_t growth =
        is_first ? min_u64(self->split->parts[part].op_count, GROWTH_MAX) : GROWTH_MAX;
    struct cost estimate;

    for (int kind = 0; kind < COST_KINDS; kind++) {
        uint64_t needed = cost.of[kind] * (is_over ? growth : 1);
        estimate.of[kind] = needed + needed / GROWTH_MAX + PART_SLACK_BYTES;
        if (is_over) {
            uint64_t times = cost.of[kind] > granted.of[kind] ? GROWTH_MIN : 1;
            estimate.of[kind] = max_u64(estimate.of[kind], times * granted.of[kind]);
        }
    }
    return estimate;
}

bool budgets_revise(struct budgets *self, const Reply *reply, struct arena *arena)
{
    static const struct cost nothing = {{0}};
    bool is_first = self->least == NULL;

    if (is_first) {
        self->least = arena_zeroed(arena, self->split->count, sizeof(*self->least));
    }

    /* A shard that was not heard from has no cost, and keeps its budget. */
    for (size_t i = 0; i < self->split->count; i++) {
        struct cost cost = cost_at(reply->costs, reply->n_costs, i, nothing);
        if (!cost_is_within(cost, nothing)) {
            self->granted[i] = next_estimate(self, i, cost, is_first);
            self->least[i] = cost;
        } else if (!is_first) {
            self->granted[i] = next_estimate(self, i, self->granted[i], is_first);
        }
    }
    return fit(self);
}

struct cost budgets_sum(const uint64_t *field, size_t length)
{
    struct cost sum = {{0}};

    for (size_t i = 0; i < length; i++) {
        sum.of[i % COST_KINDS] += field[i];
    }
    return sum;
}

void budgets_report(Reply *reply, struct cost cost, struct arena *arena)
{
    static const struct cost small = {{BUDGET_SMALL_BYTES, PART_SLACK_BYTES, MIB}};

    if (!cost_is_within(cost, small)) {
        reply->costs = arena_copy(arena, cost.of, sizeof(cost.of));
        reply->n_costs = COST_KINDS;
    }
}
