/* Dividing a request's limit among its shards. */
#include "base/memory.h"
#include "base/prng.h"
#include "command/budgets.h"
#include "command/op.h"
#include "tests/support/suite.h"

enum {
    REQUESTS = 300,
    SHARDS = 64,
    OPS_MAX = 400,
    ROUNDS_MAX = 40,
};

struct sample {
    struct split split;
    struct cost *costs; /* by operation: Op.version is the position */
    struct cost total;
};

/* Mostly small, and now and then of any size. */
static uint64_t draw_size(struct prng *prng, uint64_t most, uint64_t odds)
{
    return prng_below(prng, prng_below(prng, odds) == 0 ? most : 100);
}

static struct sample draw_sample(struct prng *prng, struct arena *arena)
{
    size_t count = 1 + prng_below(prng, 1 + prng_below(prng, OPS_MAX));
    uint64_t shard_count = 1 + prng_below(prng, SHARDS);
    uint64_t most = 1 + (VALUE_MAX_BYTES >> prng_below(prng, 10));
    uint64_t odds = 1 + prng_below(prng, 20);
    struct sample self = {.costs = arena_zeroed(arena, count, sizeof(*self.costs))};
    Op **ops = arena_allocate(arena, count * sizeof(*ops));

    for (size_t i = 0; i < count; i++) {
        const char *key = arena_print(arena, "{%d}", (int)prng_below(prng, shard_count));

        ops[i] = op_create(OP__KIND__APPEND, bytes_of_text(key), arena);
        ops[i]->version = i;
        for (int kind = 0; kind < COST_KINDS; kind++) {
            self.costs[i].of[kind] = draw_size(prng, most, odds);
        }
        cost_add(&self.total, self.costs[i]);
    }
    self.split = split_ops(ops, count, SHARDS, arena);
    return self;
}

/* As a shard does, it stops at the first charge that passes its budget. */
static struct cost run_part(const struct sample *sample, size_t position, struct cost budget)
{
    const struct split_part *part = &sample->split.parts[position];
    struct cost cost = {{0}};

    for (size_t i = 0; i < part->op_count * COST_KINDS && cost_is_within(cost, budget); i++) {
        cost.of[i % COST_KINDS] +=
            sample->costs[part->ops[i / COST_KINDS]->version].of[i % COST_KINDS];
    }
    return cost;
}

/* Returns whether every part kept to its budget. Some shards are not heard from, but never the
 * first that is over. */
static bool run_round(const struct sample *sample, const struct budgets *budgets,
                      struct cost *heard, struct prng *prng)
{
    bool fits = true;

    for (size_t i = 0; i < sample->split.count; i++) {
        struct cost cost = run_part(sample, i, budgets->granted[i]);
        bool is_over = !cost_is_within(cost, budgets->granted[i]);

        heard[i] = (is_over && fits) || prng_below(prng, 8) > 0 ? cost : (struct cost){{0}};
        fits = fits && !is_over;
    }
    return fits;
}

static bool is_granted(const struct sample *sample, struct cost limit, struct prng *prng,
                       struct arena *arena)
{
    size_t length = sample->split.count * COST_KINDS;
    struct budgets budgets = budgets_plan(&sample->split, limit, draw_size(prng, MIB, 2), arena);
    struct cost heard[SHARDS];
    Reply reply = REPLY__INIT;

    reply.costs = heard->of;
    reply.n_costs = length;
    for (int round = 0; round < ROUNDS_MAX; round++) {
        if (!cost_is_within(budgets_sum(budgets.granted->of, length), limit)) {
            ck_abort_msg("the grants pass the limit in round %d", round);
        }
        if (run_round(sample, &budgets, heard, prng)) {
            return true;
        }
        if (!budgets_revise(&budgets, &reply, arena)) {
            return false;
        }
    }
    ck_abort_msg("the budgets of %zu shards are revised without end", sample->split.count);
    return false;
}

/* The limit is what the request needs, or up to a few times that, or one less of one kind. */
START_TEST(a_request_is_granted_what_it_needs_exactly_if_that_is_within_the_limit)
{
    struct prng prng = {(uint64_t)_i};

    for (int i = 0; i < REQUESTS; i++) {
        struct arena *arena = arena_create();
        struct sample sample = draw_sample(&prng, arena);
        struct cost limit = sample.total;

        for (uint64_t times = prng_below(&prng, 3); times > 0; times--) {
            cost_add(&limit, sample.total);
        }
        if (prng_below(&prng, 3) == 0) {
            uint64_t kind = prng_below(&prng, COST_KINDS);
            limit.of[kind] = sample.total.of[kind] - (sample.total.of[kind] > 0);
        }
        limit.of[COST_WORK] = min_u64(limit.of[COST_WORK], COST_WORK_MAX - 1);

        if (is_granted(&sample, limit, &prng, arena) != cost_is_within(sample.total, limit)) {
            ck_abort_msg("request %d has the wrong outcome", i);
        }
        arena_release(arena);
    }
}
END_TEST

START_TEST(the_full_limit_on_work_holds_for_each_shard_by_itself)
{
    struct arena *arena = arena_create();
    Op *ops[] = {op_create(OP__KIND__COUNT, (Bytes){0}, arena),
                 op_create(OP__KIND__COUNT, (Bytes){0}, arena)};
    uint64_t costs[] = {0, 0, COST_WORK_MAX, 0, 0, COST_WORK_MAX};
    Reply reply = REPLY__INIT;

    ops[1]->shard = 1;
    reply.costs = costs;
    reply.n_costs = COUNT_OF(costs);
    struct split split = split_ops(ops, 2, SHARDS, arena);
    struct budgets budgets = budgets_plan(&split, cost_limit(TRANSACTION_MAX_BYTES), 0, arena);

    ck_assert(budgets_revise(&budgets, &reply, arena));
    ck_assert_uint_eq(budgets.granted[1].of[COST_WORK], COST_WORK_MAX);
    costs[COST_WORK]++;
    ck_assert(!budgets_revise(&budgets, &reply, arena));
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(
        tests, a_request_is_granted_what_it_needs_exactly_if_that_is_within_the_limit, 0, 4);
    tcase_add_test(tests, the_full_limit_on_work_holds_for_each_shard_by_itself);
}
