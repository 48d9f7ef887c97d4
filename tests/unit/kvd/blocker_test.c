/* Blocked commands, beside lost messages, crashes and clients that go. */
#include "tests/support/stage_redis.h"
#include "tests/support/suite.h"

/* Longer than any request may take. */
#define LONG_US (30 * SECOND_US)

#define NULL_ARRAY "*-1"

/* Its leaders have had the time to gather their waiters. */
static void open_settled(void)
{
    stage_open();
    stage_run(SECOND_US);
}

static void set_fate(enum message_type type, enum fate fate)
{
    stage_set_fate(type, ANY_SHARD, fate);
    stage_run(0);
}

static void hang_up(unsigned client)
{
    stage_send_bytes(client, (Bytes){0});
    stage_run(0);
}

START_TEST(a_wait_lasts_for_its_timeout_and_sends_no_write)
{
    redis_send(0, "BLPOP a@0 1.5");
    stage_run(1499 * MILLISECOND_US);
    ck_assert_str_eq(redis_replies(0), "");
    stage_run(MILLISECOND_US);
    ck_assert_str_eq(redis_replies(0), NULL_ARRAY);

    const Request *only = stage_latest(MESSAGE_REQUEST, ANY_SHARD);
    ck_assert_uint_eq(stage_count(MESSAGE_REQUEST, ANY_SHARD), 1);
    ck_assert(only->ops[0]->kind == OP__KIND__PROBE && only->id == NULL);
}
END_TEST

START_TEST(the_shortest_timeout_still_gets_an_element_that_is_there)
{
    redis_call(0, "RPUSH a@0 x");
    set_fate(MESSAGE_REQUEST, FATE_DELAYED);
    redis_send(0, "BLMOVE a@0 b@1 LEFT LEFT 0.001");
    stage_run(100 * MILLISECOND_US);
    set_fate(MESSAGE_REQUEST, FATE_DELIVERED);
    ck_assert_str_eq(redis_replies(0), "x");
}
END_TEST

START_TEST(an_outage_is_an_error_only_for_one_that_never_saw_its_key_and_is_out_of_time)
{
    redis_send(0, "BLPOP a@0 2");
    stage_crash(STAGE_WORKER);
    redis_send(1, "BLPOP a@0 2");
    redis_send(2, "BLMOVE a@0 b@1 LEFT LEFT 0");
    stage_run(LONG_US);
    ck_assert_str_eq(redis_replies(0), NULL_ARRAY);
    ck_assert_ptr_nonnull(strstr(redis_replies(1), "-UNAVAILABLE nothing was written"));
    ck_assert_str_eq(redis_replies(2), "");

    stage_start(STAGE_WORKER);
    redis_call(0, "RPUSH a@0 x");
    stage_run(SECOND_US);
    ck_assert_str_eq(redis_replies(2), "x");
}
END_TEST

START_TEST(a_try_whose_reply_is_lost_for_long_still_delivers_its_element_once)
{
    redis_send(0, "BRPOPLPUSH a@0 b@0 0");
    set_fate(MESSAGE_WAKE, FATE_DELAYED);
    redis_call(1, "RPUSH a@0 y x");

    set_fate(MESSAGE_REPLY, FATE_DELAYED);
    set_fate(MESSAGE_WAKE, FATE_DELIVERED);
    stage_hold_flushes(STAGE_WORKER, true);
    set_fate(MESSAGE_REPLY, FATE_DELIVERED);
    set_fate(MESSAGE_REPLY, FATE_LOST);
    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(LONG_US);
    ck_assert_str_eq(redis_replies(0), "");

    set_fate(MESSAGE_REPLY, FATE_DELIVERED);
    stage_run(LONG_US);
    ck_assert_str_eq(redis_replies(0), "x");
    ck_assert_str_eq(redis_call(1, "LRANGE a@0 0 -1"), "*1 y");
}
END_TEST

START_TEST(a_try_that_has_not_left_takes_nothing_once_its_client_has_gone)
{
    redis_call(0, "RPUSH a@0 x");
    stage_crash(STAGE_COORDINATOR);
    redis_send(1, _i == 0 ? "BLMOVE a@0 b@1 LEFT LEFT 0" : "BLPOP b@1 a@0 0");
    stage_run(LONG_US);
    hang_up(1);
    ck_assert_str_eq(redis_replies(1), STAGE_CLOSED);

    stage_start(STAGE_COORDINATOR);
    stage_run(LONG_US);
    ck_assert_str_eq(redis_call(0, "LLEN a@0"), ":1");
}
END_TEST

START_TEST(a_later_key_is_not_popped_if_an_earlier_one_has_filled_since_the_look)
{
    redis_call(0, "RPUSH b@1 later");
    set_fate(MESSAGE_VOTE_REQ, FATE_DELAYED);
    redis_send(1, "BLPOP a@0 b@1 0");
    ck_assert_str_eq(redis_call(0, "RPUSH a@0 earlier"), ":1");
    set_fate(MESSAGE_VOTE_REQ, FATE_DELIVERED);
    ck_assert_ptr_nonnull(strstr(redis_replies(1), "earlier"));
    ck_assert_str_eq(redis_call(0, "LLEN b@1"), ":1");
}
END_TEST

START_TEST(one_that_cannot_be_served_holds_up_the_next_for_only_a_moment)
{
    redis_send(0, "BLMOVE a@0 b@1 LEFT LEFT 0");
    redis_send(1, "BLMOVE a@0 b@0 LEFT LEFT 0");
    stage_crash(STAGE_COORDINATOR);
    redis_call(2, "RPUSH a@0 x");
    ck_assert_str_eq(redis_replies(1), "");
    stage_run(2 * SECOND_US);
    ck_assert_str_eq(redis_replies(1), "x");

    stage_start(STAGE_COORDINATOR);
    stage_run(LONG_US);
    redis_call(2, "RPUSH a@0 y");
    ck_assert_str_eq(redis_replies(0), "y");
}
END_TEST

START_TEST(acknowledgements_wake_no_consumer)
{
    redis_call(0, "XGROUP CREATE s@0 g 0 MKSTREAM; XADD s@0 1 f v");
    redis_call(0, "XREADGROUP GROUP g one STREAMS s@0 >");
    redis_send(1, "XREADGROUP GROUP g two BLOCK 0 STREAMS s@0 >");
    ck_assert_str_eq(redis_call(0, "XACK s@0 g 1"), ":1");
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_WAKE_UPS), 0);
    redis_call(0, "XADD s@0 2 f v");
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_WAKE_UPS), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, open_settled, stage_close);
    tcase_add_test(tests, a_wait_lasts_for_its_timeout_and_sends_no_write);
    tcase_add_test(tests, the_shortest_timeout_still_gets_an_element_that_is_there);
    tcase_add_test(tests,
                   an_outage_is_an_error_only_for_one_that_never_saw_its_key_and_is_out_of_time);
    tcase_add_test(tests, a_try_whose_reply_is_lost_for_long_still_delivers_its_element_once);
    tcase_add_loop_test(tests, a_try_that_has_not_left_takes_nothing_once_its_client_has_gone, 0,
                        2);
    tcase_add_test(tests, a_later_key_is_not_popped_if_an_earlier_one_has_filled_since_the_look);
    tcase_add_test(tests, one_that_cannot_be_served_holds_up_the_next_for_only_a_moment);
    tcase_add_test(tests, acknowledgements_wake_no_consumer);
}
