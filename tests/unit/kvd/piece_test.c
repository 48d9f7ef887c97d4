/* How a pipeline is cut into requests, and the limits that those keep to. */
#include "tests/support/stage_redis.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

static uint64_t count_of(enum counter counter)
{
    return stage_counter(STAGE_KVD, counter);
}

/* How many requests it takes, given that these are its replies. */
static uint64_t requests_for(const char *pipeline, const char *replies)
{
    uint64_t before = count_of(COUNTER_REQUESTS);

    ck_assert_str_eq(redis_call(0, pipeline), replies);
    return count_of(COUNTER_REQUESTS) - before;
}

START_TEST(a_pipeline_is_one_request_whatever_errors_its_commands_have)
{
    ck_assert_uint_eq(requests_for("SET a@0 x; PING; INCR a@0; GET; INCR b@1; MGET a@0 b@1",
                                   "+OK +PONG -ERR value is not an integer or out of range "
                                   "-ERR wrong number of arguments for 'get' command :1 *2 x 1"),
                      1);
}
END_TEST

START_TEST(what_could_hold_its_neighbours_up_is_a_request_by_itself)
{
    ck_assert_uint_eq(requests_for("SET a@0 1; RENAME a@0 b@1; GET b@1", "+OK +OK 1"), 3);
    ck_assert_uint_eq(requests_for("SET a@0 1; RENAME a@0 b@0; GET b@0", "+OK +OK 1"), 1);
    ck_assert_uint_eq(requests_for("GET b@0; DBSIZE; GET b@1", "1 :2 1"), 3);
    ck_assert_uint_eq(requests_for("SET a@0 1; WATCH a@0; GET a@0; DEL b@0", "+OK +OK 1 :1"), 3);
}
END_TEST

START_TEST(a_pipeline_needs_no_coordinator_if_its_commands_do_not)
{
    stage_crash(STAGE_COORDINATOR);
    ck_assert_uint_eq(requests_for("INCR a@0; INCR b@0; INCR a@1", ":1 :1 :1"), 2);
}
END_TEST

START_TEST(a_pipeline_past_its_limit_goes_on_singly_applies_each_command_once_and_then_recovers)
{
    redis_call(1, "SETRANGE a@0 1500000 x");
    redis_call(1, "SETRANGE b@1 1500000 x");
    requests_for("INCR n@2; COPY a@0 e@0; COPY b@1 f@1; INCR n@2", ":1 :1 :1 :2");
    ck_assert_uint_eq(count_of(COUNTER_PIPELINE_CUTS), 1);
    ck_assert_uint_eq(stage_counter(STAGE_COORDINATOR, COUNTER_COMMITS), 0);

    const char *small = "EXISTS a@0; EXISTS b@1; EXISTS c@2; EXISTS d@3";
    ck_assert_uint_eq(requests_for(small, ":1 :1 :0 :0"), 4);
    for (int i = 0; i < 3; i++) {
        requests_for(small, ":1 :1 :0 :0");
    }
    ck_assert_uint_eq(requests_for(small, ":1 :1 :0 :0"), 1);
}
END_TEST

START_TEST(every_command_of_a_piece_whose_outcome_is_unknown_says_so_and_none_is_sent_again)
{
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_LOST);
    redis_send(0, "INCR a@0; INCR a@0");
    stage_run(10 * SECOND_US);

    const char *replies = redis_replies(0);
    ck_assert_ptr_eq(strstr(replies, "-UNKNOWN"), replies);
    ck_assert_ptr_nonnull(strstr(replies, " -UNKNOWN"));
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_DELIVERED);
    ck_assert_str_eq(redis_call(0, "GET a@0"), "2");
}
END_TEST

START_TEST(a_transaction_is_refused_if_its_shards_together_would_write_past_the_limit)
{
    redis_call(0, "MULTI");
    for (int i = 0; i < 5; i++) {
        redis_call(0, arena_print(stage_arena(), "SETBIT k%d@%d 134217727 1", i, i % STAGE_SHARDS));
    }
    ck_assert_msg(strstr(redis_call(0, "EXEC"), "limit of 64 MiB") != NULL, "it was not refused");
    ck_assert_str_eq(redis_call(0, "DBSIZE"), ":0");
}
END_TEST

START_TEST(a_refusal_for_the_limit_is_the_reply_to_every_repeat)
{
    Request *request = request_of(op_add(1, 1), NULL);

    submit(request_of(op_put_bytes(0, MIB), NULL));
    for (int i = 0; i < 65; i++) {
        ARENA_APPEND(stage_arena(), request->ops, request->n_ops, op_on(0, OP__KIND__GET));
    }
    for (int i = 0; i < 2; i++) {
        request->call += 1000;
        submit(request);
        ck_assert_int_eq(status_of(request), REPLY__STATUS__FAILED);
        ck_assert_int_eq(reply_to(request)->failure->reason,
                         FAILURE__REASON__TRANSACTION_TOO_LARGE);
        submit(request_of(op_on(0, OP__KIND__DEL), NULL));
    }
    ck_assert_int_eq(number_in(1), 0);
}
END_TEST

START_TEST(a_larger_budget_starts_the_timeout_again)
{
    uint64_t most_of_timeout_us = stage_settings()->request_timeout_us * 2 / 3;

    stage_set_fate(MESSAGE_REQUEST, 0, FATE_LOST);
    redis_send(0, "SETRANGE a@0 100000 x");
    stage_run(most_of_timeout_us);
    stage_set_fate(MESSAGE_REQUEST, 0, FATE_DELIVERED);
    stage_hold_flushes(STAGE_WORKER, true);
    stage_run(most_of_timeout_us);
    ck_assert_uint_eq(count_of(COUNTER_BUDGET_RAISES), 1);

    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(SECOND_US);
    ck_assert_str_eq(redis_replies(0), ":100001");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, a_pipeline_is_one_request_whatever_errors_its_commands_have);
    tcase_add_test(tests, what_could_hold_its_neighbours_up_is_a_request_by_itself);
    tcase_add_test(tests, a_pipeline_needs_no_coordinator_if_its_commands_do_not);
    tcase_add_test(
        tests,
        a_pipeline_past_its_limit_goes_on_singly_applies_each_command_once_and_then_recovers);
    tcase_add_test(
        tests, every_command_of_a_piece_whose_outcome_is_unknown_says_so_and_none_is_sent_again);
    tcase_add_test(tests,
                   a_transaction_is_refused_if_its_shards_together_would_write_past_the_limit);
    tcase_add_test(tests, a_larger_budget_starts_the_timeout_again);
    tcase_add_test(tests, a_refusal_for_the_limit_is_the_reply_to_every_repeat);
}
