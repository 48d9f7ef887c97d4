/* Which large replies a shard keeps, and what a repeat is told when its reply is gone. */
#include "base/memory.h"
#include "command/op.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

#define SWEPT_US SECOND_US

/* Counts in shard 0, and returns the value in shard `big`. */
static Request *add_and_get(uint32_t big)
{
    return request_of(op_add(0, 1), op_on(big, OP__KIND__GET));
}

static Request *add_and_get_in_one_shard(void)
{
    Op *put = op_put_bytes(0, LARGE_REPLY_BYTES);
    Request *request = add_and_get(0);

    put->key = bytes_of_text(arena_print(stage_arena(), "{%s}big", request->ops[0]->key.data));
    request->ops[1]->key = put->key;
    submit(request_of(put, NULL));
    return request;
}

static Request *large_request(bool is_wide)
{
    submit(request_of(op_put_bytes(1, LARGE_REPLY_BYTES), NULL));
    return is_wide ? add_and_get(1) : add_and_get_in_one_shard();
}

static void release(const Request *request)
{
    Release message = RELEASE__INIT;

    message.id = request->id;
    message.shards = reply_to(request)->large_shards;
    message.n_shards = reply_to(request)->n_large_shards;
    stage_post(STAGE_CLIENT, STAGE_KVD, MESSAGE_RELEASE, &message);
}

static void assert_repeat_is_told_applied(const Request *request)
{
    submit(request);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__UNKNOWN);
    ck_assert(reply_to(request)->applied);
    ck_assert_str_eq(reply_to(request)->message, APPLIED_TEXT);
}

START_TEST(a_large_reply_is_kept_until_its_client_has_it_and_then_still_applies_once)
{
    Request *request = large_request(_i);

    submit(request);
    stage_run(SWEPT_US);
    submit(request);
    ck_assert_uint_eq(reply_to(request)->results[1]->value.len, LARGE_REPLY_BYTES);
    ck_assert_uint_eq(reply_to(request)->n_large_shards, 1);

    release(request);
    stage_run(SWEPT_US);
    stage_crash(STAGE_WORKER);
    stage_start(STAGE_WORKER);
    assert_repeat_is_told_applied(request);
    ck_assert_int_eq(number_in(0), 1);

    request->ops[0]->number++;
    submit(request);
    ck_assert_int_eq(reply_to(request)->failure->reason, FAILURE__REASON__TOKEN_REUSED);
}
END_TEST

START_TEST(kvd_releases_the_large_replies_of_the_sessions_that_it_lends)
{
    Request *request = large_request(_i);

    request->id = NULL;
    submit(request);
    ck_assert_uint_eq(reply_to(request)->n_large_shards, 0);
    stage_run(SWEPT_US);
    ck_assert_uint_eq(stage_counter(STAGE_WORKER, COUNTER_REPLIES_RELEASED), 1);
}
END_TEST

START_TEST(a_release_may_overtake_the_outcome)
{
    Request *request = large_request(true);

    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    submit(request);
    release(request);
    stage_run(SWEPT_US / 4);
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELIVERED);
    stage_run(SWEPT_US);
    assert_repeat_is_told_applied(request);
}
END_TEST

START_TEST(a_late_release_spares_the_reply_to_the_next_request_of_the_session)
{
    Request *first = large_request(false);
    Request *second = request_of(first->ops[0], first->ops[1]);

    second->id->session = first->id->session;
    second->id->sequence = first->id->sequence + 1;
    submit(first);
    submit(second);
    release(first);
    stage_run(SWEPT_US);
    submit(second);
    ck_assert_int_eq(status_of(second), REPLY__STATUS__DONE);
}
END_TEST

START_TEST(past_the_limit_the_oldest_replies_go_even_if_another_leader_saved_them)
{
    enum {
        KEPT = 4
    };
    Request *requests[KEPT + 2];

    stage_settings()->large_replies_max_bytes = KEPT * LARGE_REPLY_BYTES + KIB;
    submit(request_of(op_put_bytes(1, LARGE_REPLY_BYTES), op_put_bytes(2, LARGE_REPLY_BYTES)));
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        if (i == KEPT) {
            stage_crash(STAGE_WORKER);
            stage_start(STAGE_WORKER);
        }
        requests[i] = add_and_get(1 + i % 2);
        submit(requests[i]);
        stage_run(10 * SWEPT_US);
    }

    assert_repeat_is_told_applied(requests[0]);
    assert_repeat_is_told_applied(requests[1]);
    for (size_t i = 2; i < COUNT_OF(requests); i++) {
        submit(requests[i]);
        ck_assert_int_eq(status_of(requests[i]), REPLY__STATUS__DONE);
    }
    ck_assert_int_eq(number_in(0), COUNT_OF(requests));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_loop_test(
        tests, a_large_reply_is_kept_until_its_client_has_it_and_then_still_applies_once, 0, 2);
    tcase_add_loop_test(tests, kvd_releases_the_large_replies_of_the_sessions_that_it_lends, 0, 2);
    tcase_add_test(tests, a_release_may_overtake_the_outcome);
    tcase_add_test(tests, a_late_release_spares_the_reply_to_the_next_request_of_the_session);
    tcase_add_test(tests, past_the_limit_the_oldest_replies_go_even_if_another_leader_saved_them);
}
