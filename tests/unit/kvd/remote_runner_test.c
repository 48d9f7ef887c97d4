/* Commands whose data flows between shards, beside other clients' writes and failures. */
#include "tests/support/stage_redis.h"
#include "tests/support/suite.h"

static void deliver(enum message_type type, uint32_t shard)
{
    stage_set_fate(type, shard, FATE_DELIVERED);
    stage_run(0);
}

START_TEST(a_rename_whose_key_changes_starts_over_with_its_age_and_reserves_the_key)
{
    redis_call(0, "SET a@0 first");
    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, "RENAME a@0 b@1");
    const Request *fetch = stage_latest(MESSAGE_REQUEST, 1);
    ck_assert(fetch->ops[0]->kind == OP__KIND__FETCH && !fetch->reserve);

    stage_run(MILLISECOND_US);
    ck_assert_str_eq(redis_call(1, "SET a@0 second"), "+OK");
    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELAYED);
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);
    const Request *again = stage_latest(MESSAGE_REQUEST, 1);
    ck_assert(again->ops[0]->kind == OP__KIND__FETCH && again->reserve);
    ck_assert_uint_eq(again->age->time_us, fetch->age->time_us);
    ck_assert_uint_eq(again->age->tie_break, fetch->age->tie_break);

    ck_assert_str_eq(redis_call(1, "SET a@0 third"), "");
    deliver(MESSAGE_REQUEST, 1);
    ck_assert_str_eq(redis_replies(0), "+OK");
    ck_assert_str_eq(redis_replies(1), "+OK");
    ck_assert_str_eq(redis_call(0, "MGET a@0 b@1"), "*2 third second");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_CONFLICTS), 1);
}
END_TEST

/* The fetches find both keys, which were never there together. */
START_TEST(a_reply_from_a_state_that_never_existed_does_not_leave)
{
    redis_call(0, "SET a@0 1");
    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELAYED);
    redis_send(0, "RENAMENX a@0 b@1");
    ck_assert_str_eq(redis_call(1, "DEL a@0; SET b@1 1"), ":1 +OK");
    deliver(MESSAGE_REQUEST, 1);
    ck_assert_str_eq(redis_replies(0), "-ERR no such key");
}
END_TEST

START_TEST(a_watch_beside_a_rename_stops_it_only_if_the_key_has_changed)
{
    const char *transaction = "MULTI; RENAME a@0 b@1; EXEC";

    redis_call(0, "SET a@0 1; WATCH a@0 other@2");
    redis_call(1, _i == 0 ? "SET a@0 2" : "SET other@2 2");
    ck_assert_str_eq(redis_call(0, transaction), "+OK +QUEUED *-1");
    ck_assert_str_eq(redis_call(0, "EXISTS b@1; WATCH a@0 b@1 other@2"), ":0 +OK");
    ck_assert_str_eq(redis_call(0, transaction), "+OK +QUEUED *1 +OK");
}
END_TEST

START_TEST(a_key_that_a_rename_creates_and_another_takes_away_fails_a_watch)
{
    redis_call(0, "SET a@0 1");
    redis_call(1, "WATCH b@1");
    ck_assert_str_eq(redis_call(0, "MULTI; RENAME a@0 b@1; RENAME b@1 c@2; EXEC"),
                     "+OK +QUEUED +QUEUED *2 +OK +OK");
    ck_assert_str_eq(redis_call(1, "MULTI; PING; EXEC"), "+OK +QUEUED *-1");
    ck_assert_str_eq(redis_call(0, "MGET a@0 b@1 c@2; DBSIZE"), "*3 $-1 $-1 1 :1");
}
END_TEST

START_TEST(commands_on_all_keys_keep_their_places_among_renames)
{
    redis_call(0, "MSET a@0 1 b@1 2 c@2 3");
    redis_call(0, "MULTI; RENAME a@0 b@1; DBSIZE; FLUSHDB; COPY b@1 a@0; SET a@0 4;"
                  "COPY a@0 d@3; DBSIZE");
    ck_assert_str_eq(redis_call(0, "EXEC"), "*7 +OK :2 +OK :0 +OK :1 :2");
    ck_assert_str_eq(redis_call(0, "MGET a@0 b@1 c@2 d@3"), "*4 4 $-1 $-1 4");
}
END_TEST

START_TEST(renames_that_wait_for_one_key_run_together_and_each_gets_its_own_reply)
{
    redis_call(0, "SET a@0 1");
    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, "RENAME a@0 hot@1");
    redis_send(1, "COPY hot@1 b@2");
    redis_send(2, "RENAME hot@1 c@3");
    redis_send(3, "RENAME hot@1 d@0");
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);

    ck_assert_str_eq(redis_replies(0), "+OK");
    ck_assert_str_eq(redis_replies(1), ":1");
    ck_assert_str_eq(redis_replies(2), "+OK");
    ck_assert_str_eq(redis_replies(3), "-ERR no such key");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_COMBINED_REQUESTS), 3);
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS), 2);
}
END_TEST

START_TEST(a_member_that_passes_the_limit_does_not_fail_those_that_run_with_it)
{
    redis_call(0, "SET a@0 1");
    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, "RENAME a@0 hot@1");
    redis_send(1, "COPY hot@1 b@2");
    redis_call(2, "MULTI; COPY hot@1 c@3");
    for (int i = 0; i < 5; i++) {
        redis_call(2, arena_print(stage_arena(), "SETBIT large%d@2 134217727 1", i));
    }
    redis_send(2, "EXEC");
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);

    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_COMBINED_REQUESTS), 2);
    ck_assert_str_eq(redis_replies(1), ":1");
    ck_assert_ptr_nonnull(strstr(redis_replies(2), "limit of 64 MiB"));
    ck_assert_str_eq(redis_call(1, "DBSIZE"), ":2");
}
END_TEST

/* The one that needs the silent shard is ahead in the queue, or in the same group. */
START_TEST(a_shard_that_does_not_answer_fails_only_the_renames_that_need_it)
{
    redis_call(0, "SET a@0 1");
    stage_set_fate(MESSAGE_REQUEST, 3, FATE_LOST);
    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, "RENAME a@0 hot@1");
    if (_i == 0) {
        deliver(MESSAGE_VOTE_REQ, ANY_SHARD);
    }
    redis_send(1, "RENAME hot@1 b@3");
    redis_send(2, "COPY hot@1 c@2");
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);

    stage_run(2 * SECOND_US);
    ck_assert_str_eq(redis_replies(2), ":1");
    ck_assert_str_eq(redis_replies(1), "");
    stage_run(8 * SECOND_US);
    ck_assert_ptr_nonnull(strstr(redis_replies(1), "-UNAVAILABLE nothing was written"));
}
END_TEST

START_TEST(renames_that_need_a_shard_with_no_leader_take_no_place_in_the_queue)
{
    stage_crash(STAGE_WORKER);
    for (unsigned client = 0; client < 3; client++) {
        redis_send(client, "RENAME hot@1 b@3");
    }
    stage_start(STAGE_WORKER);

    for (unsigned client = 0; client < 3; client++) {
        ck_assert_str_eq(redis_replies(client), "-ERR no such key");
    }
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_COMBINED_REQUESTS), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_loop_test(tests, a_shard_that_does_not_answer_fails_only_the_renames_that_need_it, 0,
                        2);
    tcase_add_test(tests, renames_that_need_a_shard_with_no_leader_take_no_place_in_the_queue);
    tcase_add_test(tests, a_rename_whose_key_changes_starts_over_with_its_age_and_reserves_the_key);
    tcase_add_test(tests, a_reply_from_a_state_that_never_existed_does_not_leave);
    tcase_add_loop_test(tests, a_watch_beside_a_rename_stops_it_only_if_the_key_has_changed, 0, 2);
    tcase_add_test(tests, a_key_that_a_rename_creates_and_another_takes_away_fails_a_watch);
    tcase_add_test(tests, commands_on_all_keys_keep_their_places_among_renames);
    tcase_add_test(tests, renames_that_wait_for_one_key_run_together_and_each_gets_its_own_reply);
    tcase_add_test(tests, a_member_that_passes_the_limit_does_not_fail_those_that_run_with_it);
}
