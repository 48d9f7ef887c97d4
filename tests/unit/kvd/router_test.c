/* What kvd tells its clients, and how it reads several shards at one instant. */
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

#define TIMEOUT_US (10 * SECOND_US)

static Request *wide_read(void)
{
    return request_of(op_on(0, OP__KIND__GET), op_on(1, OP__KIND__GET));
}

/* Past kvd, so that it gets through while kvd's own requests are delayed. */
static void ask_worker(Op *op)
{
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, request_of(op, NULL));
    stage_run(0);
}

/* Shard 0 is read at once, and shard 1 only after finish_wide_read(). */
static Request *begin_wide_read(void)
{
    Request *read = wide_read();

    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELAYED);
    submit(read);
    return read;
}

static void finish_wide_read(void)
{
    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELIVERED);
    stage_run(0);
}

START_TEST(a_write_that_was_never_sent_on_times_out_as_not_applied)
{
    Request *single = request_of(op_add(0, 5), NULL);
    Request *wide = request_of(op_add(0, 5), op_add(1, 5));

    stage_crash(STAGE_WORKER);
    submit(single);
    submit(wide);
    stage_run(TIMEOUT_US);
    ck_assert_int_eq(status_of(single), REPLY__STATUS__UNAVAILABLE);
    ck_assert_int_eq(status_of(wide), REPLY__STATUS__UNAVAILABLE);

    stage_start(STAGE_WORKER);
    ck_assert_int_eq(number_in(0), 0);
}
END_TEST

START_TEST(a_write_that_was_sent_on_times_out_as_unknown_and_a_read_never_does)
{
    Request *write = request_of(op_add(0, 5), NULL);
    Request *read = wide_read();

    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_LOST);
    submit(write);
    submit(read);
    stage_run(TIMEOUT_US);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__UNKNOWN);
    ck_assert_int_eq(status_of(read), REPLY__STATUS__UNAVAILABLE);
}
END_TEST

START_TEST(a_write_without_an_id_is_applied_once_through_a_failover)
{
    Request *write = request_of(op_add(0, 5), NULL);

    write->id = NULL;
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_LOST);
    submit(write);
    stage_crash(STAGE_WORKER);
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_DELIVERED);
    stage_start(STAGE_WORKER);

    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_SAVED_REPLIES_USED), 1);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(a_token_serves_one_request_and_a_session_only_goes_forward)
{
    Request *first = request_of(op_add(0, 5), NULL);
    Request *other = request_of(op_add(0, 6), NULL);
    Request *earlier = request_of(op_add(0, 7), NULL);

    first->id->sequence = 2;
    other->id = first->id;
    earlier->id->session = first->id->session;
    submit(first);
    submit(other);
    submit(earlier);

    ck_assert_int_eq(reply_to(other)->failure->reason, FAILURE__REASON__TOKEN_REUSED);
    ck_assert_int_eq(status_of(earlier), REPLY__STATUS__UNKNOWN);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(a_bad_request_is_refused_at_once_with_its_cause)
{
    Request *request = request_of(op_add(0, 5), op_put_bytes(1, 1));

    request->ops[1]->checksum++;
    submit(request);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__BAD_REQUEST);
    ck_assert_ptr_nonnull(strstr(reply_to(request)->message, "operation 2"));
    ck_assert_int_eq(number_in(0), 0);
}
END_TEST

START_TEST(a_client_cannot_send_the_operations_of_kvd_or_set_its_fields)
{
    for (Op__Kind kind = OP__KIND__COMMAND; kind <= OP__KIND__FAIL; kind++) {
        Request *request = request_of(op_add(0, 5), op_on(0, kind));
        submit(request);
        ck_assert_int_eq(status_of(request), REPLY__STATUS__BAD_REQUEST);
    }

    Request *request = request_of(op_add(0, 5), NULL);
    request->time_ms = 1;
    request->fingerprint = 1;
    request->budgets = (uint64_t[]){1, 1, 1};
    request->n_budgets = 3;
    submit(request);

    const Request *sent = stage_latest(MESSAGE_REQUEST, 0);
    ck_assert(sent->time_ms == 0 && sent->fingerprint == 0 && sent->budgets[0] > 1);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(a_read_does_not_show_a_write_that_a_crash_may_yet_undo)
{
    Request *read = request_of(op_on(0, OP__KIND__GET), NULL);

    stage_hold_flushes(STAGE_WORKER, true);
    ask_worker(op_add(0, 5));
    submit(read);
    stage_crash(STAGE_WORKER);
    stage_start(STAGE_WORKER);
    ck_assert(!reply_to(read)->results[0]->found);
}
END_TEST

START_TEST(a_read_of_several_shards_needs_no_coordinator_and_no_flush)
{
    Request *read = wide_read();

    ask_worker(op_add(1, 5));
    stage_crash(STAGE_COORDINATOR);
    stage_hold_flushes(STAGE_WORKER, true);
    submit(read);
    ck_assert(!reply_to(read)->results[0]->found);
    ck_assert(reply_to(read)->results[1]->found);
}
END_TEST

START_TEST(a_read_of_several_shards_starts_again_if_a_key_changes_meanwhile)
{
    ask_worker(op_add(0, 1));
    const Request *read = begin_wide_read();

    ask_worker(op_add(0, 1));
    finish_wide_read();
    ck_assert(bytes_equal(reply_to(read)->results[0]->value, bytes_of_text("2")));
}
END_TEST

START_TEST(a_read_of_several_shards_starts_again_if_a_key_comes_and_goes_meanwhile)
{
    ask_worker(op_add(1, 1));
    const Request *read = begin_wide_read();

    ask_worker(op_add(0, 1));
    ask_worker(op_on(0, OP__KIND__DEL));
    finish_wide_read();
    ck_assert_int_eq(status_of(read), REPLY__STATUS__DONE);

    /* That write, and then two reads and two checks. */
    ck_assert_uint_eq(stage_count(MESSAGE_REQUEST, 1), 1 + 4);
}
END_TEST

START_TEST(keys_that_have_stood_still_for_longer_than_the_read_takes_need_no_second_round)
{
    ask_worker(op_add(0, 1));
    stage_run(SECOND_US);
    const Request *quick = begin_wide_read();
    finish_wide_read();
    ck_assert_int_eq(status_of(quick), REPLY__STATUS__DONE);
    ck_assert_uint_eq(stage_count(MESSAGE_REQUEST, 1), 1);

    /* Both keys change while this one is on its way, and it must not see only one change. */
    const Request *slow = begin_wide_read();
    submit(request_of(op_add(0, 1), op_add(1, 1)));
    stage_run(500 * MILLISECOND_US);
    finish_wide_read();
    ck_assert(reply_to(slow)->results[1]->found);
    ck_assert(bytes_equal(reply_to(slow)->results[0]->value, bytes_of_text("2")));
}
END_TEST

START_TEST(a_client_whose_reads_of_several_shards_are_large_runs_few_at_once)
{
    enum {
        WARM_UP = 4,
        BURST = 64
    };

    ask_worker(op_put_bytes(1, MIB));
    for (int i = 0; i < WARM_UP; i++) {
        submit(wide_read());
    }

    size_t before = stage_count(MESSAGE_REQUEST, 1);
    for (int i = 0; i < BURST; i++) {
        begin_wide_read();
    }
    ck_assert_uint_lt(stage_count(MESSAGE_REQUEST, 1) - before, BURST / 2);
}
END_TEST

START_TEST(reads_that_wait_for_a_commit_take_only_so_much_memory)
{
    enum {
        READS = 6
    };

    stage_hold_flushes(STAGE_WORKER, true);
    ask_worker(op_put_bytes(0, VALUE_MAX_BYTES));
    for (int i = 0; i < READS; i++) {
        ask_worker(op_on(0, OP__KIND__GET));
    }

    stage_crash(STAGE_KVD);
    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(0);
    ck_assert_uint_gt(stage_count(MESSAGE_REPLY, ANY_SHARD), 1);
    ck_assert_uint_lt(stage_count(MESSAGE_REPLY, ANY_SHARD), READS);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, a_write_that_was_never_sent_on_times_out_as_not_applied);
    tcase_add_test(tests, a_write_that_was_sent_on_times_out_as_unknown_and_a_read_never_does);
    tcase_add_test(tests, a_write_without_an_id_is_applied_once_through_a_failover);
    tcase_add_test(tests, a_token_serves_one_request_and_a_session_only_goes_forward);
    tcase_add_test(tests, a_bad_request_is_refused_at_once_with_its_cause);
    tcase_add_test(tests, a_client_cannot_send_the_operations_of_kvd_or_set_its_fields);
    tcase_add_test(tests, a_read_does_not_show_a_write_that_a_crash_may_yet_undo);
    tcase_add_test(tests, a_read_of_several_shards_needs_no_coordinator_and_no_flush);
    tcase_add_test(tests, a_read_of_several_shards_starts_again_if_a_key_changes_meanwhile);
    tcase_add_test(tests, a_read_of_several_shards_starts_again_if_a_key_comes_and_goes_meanwhile);
    tcase_add_test(tests,
                   keys_that_have_stood_still_for_longer_than_the_read_takes_need_no_second_round);
    tcase_add_test(tests, a_client_whose_reads_of_several_shards_are_large_runs_few_at_once);
    tcase_add_test(tests, reads_that_wait_for_a_commit_take_only_so_much_memory);
}
