/* Requests that wait for one key share a transaction, and none of them can tell. The key of shard 0
 * is the hot one. */
#include "tests/support/stage_redis.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

/* Ample for any retry and takeover, and less than a request's timeout. */
#define SETTLE_US (5 * SECOND_US)

/* Until let_go(), whatever writes the hot key waits at the coordinator. */
static void hold_hot_key(void)
{
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    submit(request_of(op_add(0, 0), op_add(1, 0)));
}

static void let_go(void)
{
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELIVERED);
    stage_run(0);
}

static Request *queue_up(int64_t number, Op *other)
{
    Request *request = request_of(op_add(0, number), other);

    submit(request);
    return request;
}

static Request *repeat(const Request *request)
{
    Request *copy = request_of(request->ops[0], request->ops[1]);

    copy->id = request->id;
    submit(copy);
    return copy;
}

static const Result *result_of(const Request *request, size_t position)
{
    ck_assert_int_eq(status_of(request), REPLY__STATUS__DONE);
    return reply_to(request)->results[position];
}

static uint64_t combined_count(void)
{
    return stage_counter(STAGE_COORDINATOR, COUNTER_COMBINED_REQUESTS);
}

START_TEST(requests_that_wait_for_a_key_commit_together_and_each_gets_its_own_results)
{
    hold_hot_key();
    Request *first = queue_up(1, op_add(2, 10));
    Request *second = queue_up(2, op_add(3, 20));
    Request *third = queue_up(4, op_add(2, 40));
    let_go();

    ck_assert_int_eq(result_of(first, 0)->number, 1);
    ck_assert_int_eq(result_of(second, 0)->number, 3);
    ck_assert_int_eq(result_of(third, 0)->number, 7);
    ck_assert_int_eq(result_of(first, 1)->number, 10);
    ck_assert_int_eq(result_of(second, 1)->number, 20);
    ck_assert_int_eq(result_of(third, 1)->number, 50);
    ck_assert_uint_eq(combined_count(), 3);
    ck_assert_uint_eq(stage_counter(STAGE_COORDINATOR, COUNTER_COMMITS), 2);
    ck_assert_int_eq(result_of(repeat(second), 0)->number, 3);
}
END_TEST

START_TEST(each_combined_request_writes_a_version_of_its_own_below_all_later_ones)
{
    hold_hot_key();
    Request *first = queue_up(1, op_add(2, 1));
    Request *second = queue_up(1, op_add(3, 1));
    Request *third = queue_up(1, op_add(3, 1));
    let_go();
    ck_assert_uint_eq(combined_count(), 3);
    ck_assert_uint_lt(result_of(first, 0)->version, result_of(second, 0)->version);
    ck_assert_uint_lt(result_of(second, 0)->version, result_of(third, 0)->version);

    Request *read = request_of(op_on(0, OP__KIND__GET), NULL);
    submit(read);
    ck_assert_uint_eq(result_of(read, 0)->version, result_of(third, 0)->version);
    ck_assert_uint_gt(result_of(queue_up(1, NULL), 0)->version, result_of(third, 0)->version);
}
END_TEST

START_TEST(a_combined_request_that_fails_leaves_the_others_to_commit)
{
    Op *overdraft = op_add(2, -1);

    overdraft->flags = OP__FLAG__HAS_MIN;
    hold_hot_key();
    Request *first = queue_up(1, op_add(3, 1));
    Request *failing = queue_up(10, overdraft);
    Request *third = queue_up(100, op_add(3, 1));
    let_go();
    stage_run(SETTLE_US);

    ck_assert_uint_ge(combined_count(), 3);
    ck_assert_int_eq(status_of(first), REPLY__STATUS__DONE);
    ck_assert_int_eq(status_of(third), REPLY__STATUS__DONE);
    ck_assert_int_eq(status_of(failing), REPLY__STATUS__FAILED);
    ck_assert_int_eq(reply_to(failing)->failure->reason, FAILURE__REASON__BELOW_MIN);
    ck_assert_uint_eq(reply_to(failing)->failure->op, 1);
    ck_assert_int_eq(number_in(0), 101);
    ck_assert_int_eq(number_in(3), 2);
}
END_TEST

START_TEST(a_combined_request_that_needs_a_larger_budget_gets_it)
{
    submit(request_of(op_put_bytes(2, MIB), NULL));
    hold_hot_key();
    Request *small = queue_up(1, op_add(3, 1));
    Request *large = queue_up(10, op_on(2, OP__KIND__GET));
    let_go();
    stage_run(SETTLE_US);

    ck_assert_uint_eq(combined_count(), 2);
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_BUDGET_RAISES), 1);
    ck_assert_int_eq(status_of(small), REPLY__STATUS__DONE);
    ck_assert_uint_eq(result_of(large, 1)->value.len, MIB);
    ck_assert_int_eq(number_in(0), 11);
}
END_TEST

START_TEST(a_repeat_that_is_combined_with_other_requests_is_not_applied_again)
{
    Request *original = queue_up(1, op_add(2, 1));

    hold_hot_key();
    Request *other = queue_up(10, op_add(3, 1));
    Request *copy = repeat(original);
    let_go();
    stage_run(SETTLE_US);

    ck_assert_uint_eq(combined_count(), 2);
    ck_assert_int_eq(result_of(copy, 0)->number, 1);
    ck_assert_int_eq(result_of(other, 0)->number, 11);
    ck_assert_int_eq(number_in(0), 11);
}
END_TEST

START_TEST(two_copies_of_a_request_in_one_transaction_are_applied_once)
{
    hold_hot_key();
    Request *original = queue_up(1, op_add(2, 1));
    Request *copy = repeat(original);
    let_go();
    stage_run(SETTLE_US);

    ck_assert_uint_eq(combined_count(), 2);
    ck_assert_int_eq(result_of(original, 0)->number, 1);
    ck_assert_int_eq(result_of(copy, 0)->number, 1);
    ck_assert_int_eq(number_in(0), 1);
}
END_TEST

/* Either the last shard has not voted, or its yes is lost. */
START_TEST(combined_requests_are_applied_once_through_a_crash_between_their_votes)
{
    peer_id daemon = _i % 2 == 0 ? STAGE_WORKER : STAGE_COORDINATOR;
    enum message_type lost = _i / 2 == 0 ? MESSAGE_VOTE_REQ : MESSAGE_VOTE_COMMIT;

    hold_hot_key();
    Request *first = queue_up(1, op_add(2, 1));
    Request *second = queue_up(10, op_add(3, 10));
    stage_set_fate(lost, 3, FATE_LOST);
    let_go();
    ck_assert_uint_eq(combined_count(), 2);
    ck_assert_int_eq(status_of(first), REPLY__STATUS__INVALID);

    stage_crash(daemon);
    stage_set_fate(lost, 3, FATE_DELIVERED);
    stage_start(daemon);
    stage_run(SETTLE_US);

    int64_t sum = result_of(first, 0)->number + result_of(second, 0)->number;
    ck_assert(sum == 1 + 11 || sum == 11 + 10);
    ck_assert_int_eq(number_in(0), 11);
    ck_assert_int_eq(number_in(2), 1);
    ck_assert_int_eq(number_in(3), 10);
}
END_TEST

START_TEST(a_watch_fails_if_a_request_combined_before_it_writes_the_key)
{
    ck_assert_str_eq(redis_call(2, "WATCH watched@2"), "+OK");
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    redis_send(0, "MSET hot@0 0 own@1 0");
    redis_send(1, "MSET hot@0 1 watched@2 1");
    ck_assert_str_eq(redis_call(2, "MULTI; SET hot@0 2; EXEC"), "+OK +QUEUED");
    let_go();
    stage_run(SETTLE_US);

    ck_assert_str_eq(redis_replies(2), "*-1");
    ck_assert_str_eq(redis_call(1, "GET hot@0"), "+OK 1");
}
END_TEST

START_TEST(a_transaction_starts_again_if_a_shard_has_expired_its_key_since_its_time)
{
    redis_call(0, "MULTI; SET a@0 1 PX 100; SET b@1 1 PX 100; EXEC");
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    redis_call(0, "MULTI; EXISTS a@0; EXISTS b@1; SET c@0 1; EXEC");
    stage_run(150 * MILLISECOND_US);
    ck_assert_str_eq(redis_call(1, "GET b@1"), "$-1");
    let_go();

    ck_assert_str_eq(redis_replies(0), "*3 :0 :0 +OK");
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_VOTES_LATE), 1);
}
END_TEST

START_TEST(a_key_that_a_count_has_left_out_at_a_time_ahead_of_the_shards_stays_gone)
{
    Op *put = op_put_bytes(0, 1);
    Request *read = request_of(op_on(0, OP__KIND__GET), NULL);
    Request *count = request_of(op_on(0, OP__KIND__COUNT), NULL);

    put->expiry_ms = 50;
    submit(request_of(put, NULL));
    submit(read);
    count->time_ms = result_of(read, 0)->expiry_ms;
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, count);
    stage_run(0);
    ck_assert_int_eq(stage_reply(STAGE_KVD, count->call)->results[0]->number, 0);

    Request *again = request_of(op_on(0, OP__KIND__GET), NULL);
    submit(again);
    ck_assert(!result_of(again, 0)->found);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, a_key_that_a_count_has_left_out_at_a_time_ahead_of_the_shards_stays_gone);
    tcase_add_test(tests,
                   requests_that_wait_for_a_key_commit_together_and_each_gets_its_own_results);
    tcase_add_test(tests, each_combined_request_writes_a_version_of_its_own_below_all_later_ones);
    tcase_add_test(tests, a_combined_request_that_fails_leaves_the_others_to_commit);
    tcase_add_test(tests, a_combined_request_that_needs_a_larger_budget_gets_it);
    tcase_add_test(tests, a_repeat_that_is_combined_with_other_requests_is_not_applied_again);
    tcase_add_test(tests, two_copies_of_a_request_in_one_transaction_are_applied_once);
    tcase_add_loop_test(
        tests, combined_requests_are_applied_once_through_a_crash_between_their_votes, 0, 4);
    tcase_add_test(tests, a_watch_fails_if_a_request_combined_before_it_writes_the_key);
    tcase_add_test(tests, a_transaction_starts_again_if_a_shard_has_expired_its_key_since_its_time);
}
