/* How long a worker keeps keys and saved replies, and that no copy of a request outlives those. */
#include "base/checksum.h"
#include "command/args.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

#define REPLY_KEPT_US ((uint64_t)REPLY_KEPT_MS * MILLISECOND_US)

/* By then the margin is over too, and the sweeper has come by. */
#define REPLY_GONE_US (REPLY_KEPT_US * 3 / 2)

static Request *put_for_a_second(uint32_t shard)
{
    Request *put = request_of(op_put_bytes(shard, 1), NULL);

    put->ops[0]->expiry_ms = 1000;
    return put;
}

START_TEST(an_expired_key_is_deleted_though_nobody_reads_it)
{
    submit(put_for_a_second(0));
    submit(request_of(op_add(1, 5), NULL));
    stage_run(SECOND_US - MILLISECOND_US);
    ck_assert_uint_eq(report_of(0)->key_count, 1);

    stage_run(SECOND_US);
    ck_assert_uint_eq(report_of(0)->key_count, 0);
    ck_assert_uint_eq(report_of(1)->key_count, 1);
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_KEYS_EXPIRED), 1);
}
END_TEST

START_TEST(a_key_that_is_written_again_loses_its_old_expiry)
{
    submit(put_for_a_second(0));
    submit(request_of(op_put_bytes(0, 1), NULL));

    stage_run(2 * SECOND_US);
    ck_assert_uint_eq(report_of(0)->key_count, 1);
}
END_TEST

START_TEST(a_new_leader_deletes_what_expired_under_none)
{
    submit(put_for_a_second(0));
    stage_crash(STAGE_WORKER);
    stage_run(2 * SECOND_US);

    stage_start(STAGE_WORKER);
    stage_run(SECOND_US);
    ck_assert_uint_eq(report_of(0)->key_count, 0);
}
END_TEST

START_TEST(a_reply_is_kept_for_ten_minutes_and_then_dropped)
{
    const Request *request = request_of(op_add(0, 5), NULL);

    submit(request);
    stage_run(REPLY_KEPT_US);
    submit(request);
    ck_assert_int_eq(number_in(0), 5);

    stage_run(REPLY_GONE_US - REPLY_KEPT_US);
    submit(request);
    ck_assert_int_eq(number_in(0), 10);
}
END_TEST

START_TEST(a_receipt_is_kept_for_ten_minutes_whenever_it_was_left_and_then_dropped)
{
    Op *call = op_on(0, OP__KIND__CALL);
    Bytes words[] = {bytes_of_text("EVAL"), bytes_of_text("return redis.call('incr', KEYS[1])"),
                     bytes_of_text("1"), call->key};

    call->value = args_pack((struct args){words, 4}, stage_arena());
    call->checksum = checksum_of(call->value);
    const Request *request = request_of(call, NULL);

    stage_run(REPLY_KEPT_US);
    submit(request);
    stage_run(REPLY_KEPT_US);
    submit(request);
    ck_assert_int_eq(number_in(0), 1);
    ck_assert_uint_eq(report_of(0)->key_count, 1);

    stage_run(REPLY_GONE_US - REPLY_KEPT_US);
    submit(request);
    ck_assert_int_eq(number_in(0), 2);
}
END_TEST

START_TEST(time_without_a_leader_does_not_age_a_reply)
{
    const Request *request = request_of(op_add(0, 5), NULL);

    submit(request);
    stage_crash(STAGE_WORKER);
    stage_run(REPLY_GONE_US);
    stage_start(STAGE_WORKER);

    submit(request);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(a_copy_that_a_stuck_worker_held_back_does_not_outlive_the_reply)
{
    const Request *request = request_of(op_add(0, 5), NULL);

    submit(request);
    stage_hold_flushes(STAGE_WORKER, true);
    submit(request_of(op_put_bytes(1, VALUE_MAX_BYTES), NULL));
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, request);
    stage_crash(STAGE_KVD);
    stage_run(REPLY_GONE_US - 1);

    /* The disk recovers just as a heartbeat is due, so the sweeper goes first. */
    stage_pause(STAGE_WORKER, true);
    stage_run(SECOND_US);
    stage_flush(STAGE_WORKER);
    stage_hold_flushes(STAGE_WORKER, false);
    stage_pause(STAGE_WORKER, false);
    stage_start(STAGE_KVD);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

/* The copy lay in the socket all along. Its sender has long since got a reply by another way. */
static void wake_with_a_copy(peer_id sender, peer_id frozen, const Request *request)
{
    stage_pause(frozen, true);
    stage_run(REPLY_GONE_US);

    stage_pause(frozen, false);
    stage_run(0);
    stage_post(sender, frozen, MESSAGE_REQUEST, request);
    stage_run(5 * SECOND_US);
}

START_TEST(a_copy_that_waited_for_a_frozen_daemon_does_not_outlive_the_reply)
{
    const Request *single = request_of(op_add(0, 5), NULL);
    const Request *wide = request_of(op_add(1, 5), op_add(2, 5));

    submit(single);
    submit(wide);

    wake_with_a_copy(STAGE_KVD, STAGE_WORKER, single);
    ck_assert_int_eq(number_in(0), 5);
    wake_with_a_copy(STAGE_CLIENT, STAGE_KVD, single);
    ck_assert_int_eq(number_in(0), 5);
    wake_with_a_copy(STAGE_KVD, STAGE_COORDINATOR, wide);
    ck_assert_int_eq(number_in(1), 5);

    submit(request_of(op_add(0, 1), op_add(1, 1)));
    ck_assert_int_eq(number_in(0), 6);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, an_expired_key_is_deleted_though_nobody_reads_it);
    tcase_add_test(tests, a_key_that_is_written_again_loses_its_old_expiry);
    tcase_add_test(tests, a_new_leader_deletes_what_expired_under_none);
    tcase_add_test(tests, a_reply_is_kept_for_ten_minutes_and_then_dropped);
    tcase_add_test(tests, a_receipt_is_kept_for_ten_minutes_whenever_it_was_left_and_then_dropped);
    tcase_add_test(tests, time_without_a_leader_does_not_age_a_reply);
    tcase_add_test(tests, a_copy_that_a_stuck_worker_held_back_does_not_outlive_the_reply);
    tcase_add_test(tests, a_copy_that_waited_for_a_frozen_daemon_does_not_outlive_the_reply);
}
