/* How much a worker takes on at once, and that small requests go ahead of bulk. */
#include "workerd/allowance.h"

#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

enum {
    BULK_COUNT = 24
};

static uint64_t clock_us = SECOND_US;

static uint64_t read_clock(struct host *host)
{
    (void)host;
    return clock_us;
}

static Request *post_to_worker(Op *op)
{
    Request *request = request_of(op, NULL);

    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, request);
    return request;
}

static Request *post_bulk(Op *op)
{
    static uint64_t budget[COST_KINDS] = {2 * MIB, 2 * MIB, 2 * MIB};
    Request *request = request_of(op, NULL);

    request->budgets = budget;
    request->n_budgets = COST_KINDS;
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, request);
    return request;
}

static size_t count_answered(Request *const *requests, size_t count)
{
    size_t answered = 0;

    for (size_t i = 0; i < count; i++) {
        answered += stage_reply(STAGE_KVD, requests[i]->call) != NULL;
    }
    return answered;
}

START_TEST(only_so_much_bulk_is_uncommitted_and_a_small_write_goes_ahead_of_the_rest)
{
    Request *bulk[BULK_COUNT];

    stage_hold_flushes(STAGE_WORKER, true);
    for (size_t i = 0; i < BULK_COUNT; i++) {
        Op *put = op_put_bytes((uint32_t)i % 3, MIB);
        put->key = bytes_of_text(arena_print(stage_arena(), "{%s}%zu", put->key.data, i));
        bulk[i] = post_bulk(put);
    }
    stage_run(100 * MILLISECOND_US);
    Request *small = post_to_worker(op_add(3, 1));
    stage_run(0);

    stage_flush(STAGE_WORKER);
    stage_run(0);
    ck_assert_uint_eq(count_answered(&small, 1), 1);
    ck_assert_uint_eq(count_answered(bulk, BULK_COUNT), 8);

    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(SECOND_US);
    ck_assert_uint_eq(count_answered(bulk, BULK_COUNT), BULK_COUNT);
}
END_TEST

START_TEST(a_small_read_is_answered_before_the_bulk_that_came_just_before_it)
{
    submit(request_of(op_put_bytes(0, MIB), NULL));
    Request *bulk = post_bulk(op_on(0, OP__KIND__GET));
    Request *small = post_to_worker(op_on(1, OP__KIND__GET));

    stage_run(0);
    ck_assert_uint_eq(count_answered(&small, 1), 1);
    ck_assert_uint_eq(((const Reply *)stage_latest(MESSAGE_REPLY, ANY_SHARD))->call, bulk->call);
}
END_TEST

START_TEST(a_turn_takes_only_so_much_and_then_bulk_rests_for_half_as_long)
{
    static const uint64_t most_mib[COST_KINDS] = {2, 8, 32};
    struct settings settings = settings_default();
    struct host host = {.now_us = read_clock};
    struct allowance allowance = allowance_of(&settings, &host);
    struct cost cost = {{0}};
    uint64_t taken = 0;

    cost.of[_i] = MIB;
    for (; allowance_has_room(&allowance, LANE_BULK); taken++) {
        allowance_spend(&allowance, LANE_BULK, cost);
    }
    ck_assert_uint_eq(taken, most_mib[_i]);
    ck_assert(allowance_has_room(&allowance, LANE_SMALL));

    clock_us += 100;
    ck_assert(allowance_renew(&allowance, LANE_BULK));
    clock_us += 49;
    ck_assert(!allowance_has_room(&allowance, LANE_BULK));
    clock_us += 1;
    ck_assert(allowance_has_room(&allowance, LANE_BULK));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests,
                   only_so_much_bulk_is_uncommitted_and_a_small_write_goes_ahead_of_the_rest);
    tcase_add_test(tests, a_small_read_is_answered_before_the_bulk_that_came_just_before_it);
    tcase_add_loop_test(tests, a_turn_takes_only_so_much_and_then_bulk_rests_for_half_as_long, 0,
                        COST_KINDS);
}
