/* Scripts that find keys as they run, beside other clients' transactions. */
#include "tests/support/stage_redis.h"
#include "tests/support/suite.h"

#define GET_FOUND "\"return redis.call('get', ARGV[1])\""
#define INCR_BOTH "\"redis.call('incr', KEYS[1]) return redis.call('incr', ARGV[1])\""

static void deliver(enum message_type type, uint32_t shard)
{
    stage_set_fate(type, shard, FATE_DELIVERED);
    stage_run(0);
}

START_TEST(a_script_waits_for_the_lock_on_a_key_that_it_finds_in_its_own_shard)
{
    ck_assert_str_eq(redis_call(1, "EVAL " GET_FOUND " 1 a@0 found@0"), "$-1");
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    ck_assert_str_eq(redis_call(0, "MSET found@0 new other@1 new"), "+OK");

    ck_assert_str_eq(redis_call(1, "EVAL " GET_FOUND " 1 a@0 found@0"), "");
    deliver(MESSAGE_GLOBAL_COMMIT, ANY_SHARD);
    ck_assert_str_eq(redis_replies(1), "new");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS), 0);
}
END_TEST

START_TEST(a_vote_holds_the_keys_that_its_script_has_found)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    ck_assert_str_eq(redis_call(0, "MULTI; EVAL " INCR_BOTH " 1 a@0 found@0; INCR b@1; EXEC"),
                     "+OK +QUEUED +QUEUED *2 :1 :1");

    ck_assert_str_eq(redis_call(1, "INCR found@0"), "");
    deliver(MESSAGE_GLOBAL_COMMIT, ANY_SHARD);
    ck_assert_str_eq(redis_replies(1), ":2");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS), 0);
}
END_TEST

START_TEST(a_transaction_whose_script_leaves_its_shard_is_applied_once_and_in_order)
{
    redis_call(0, "MULTI; INCR b@1; EVAL " INCR_BOTH " 1 a@0 b@1; INCR b@1");
    ck_assert_str_eq(redis_call(0, "EXEC; GET a@0"), "*3 :1 :2 :3 1");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REROUTED_REQUESTS), 1);
}
END_TEST

START_TEST(a_script_that_keeps_leaving_its_shard_goes_straight_to_the_third_route)
{
    for (int i = 0; i < 5; i++) {
        redis_call(0, "EVAL " INCR_BOTH " 1 a@0 b@1");
    }
    ck_assert_str_eq(redis_call(0, "MGET a@0 b@1"), "*2 5 5");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REROUTED_REQUESTS), 2);
}
END_TEST

START_TEST(a_pipeline_of_scripts_on_one_key_is_one_transaction_across_shards)
{
    ck_assert_str_eq(redis_call(0, "EVAL " INCR_BOTH " 2 a@0 b@1 c@2; EVAL " INCR_BOTH
                                   " 2 a@0 b@1 c@2; EVAL " INCR_BOTH " 2 a@0 b@1 d@3; GET a@0"),
                     ":1 :2 :1 3");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS), 1);
}
END_TEST

START_TEST(a_script_that_comes_during_a_first_fetch_runs_with_those_that_wait_for_it)
{
    redis_call(0, "EVAL " INCR_BOTH " 1 warm@0 up@0");
    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELAYED);
    redis_send(0, "EVAL " INCR_BOTH " 2 a@0 b@1 c@2");
    redis_send(1, "EVAL " INCR_BOTH " 2 a@0 d@3 c@2");
    deliver(MESSAGE_REQUEST, 1);

    ck_assert_str_eq(redis_replies(0), ":1");
    ck_assert_str_eq(redis_replies(1), ":2");
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS), 1);
}
END_TEST

START_TEST(a_key_that_appears_after_a_script_has_listed_the_keys_makes_it_start_again)
{
    const char *count = "EVAL \"local n = #redis.call('keys', '*') redis.call('set', 'n', n) "
                        "return n\" 0";

    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, count);
    ck_assert_str_eq(redis_call(1, "SET late@2 1"), "+OK");
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);
    ck_assert_str_eq(redis_replies(0), ":1");
}
END_TEST

START_TEST(a_script_past_its_time_fails_no_other_that_ran_with_it)
{
    stage_settings()->script_time_us = MILLISECOND_US;
    stage_crash(STAGE_KVD);
    stage_start(STAGE_KVD);

    stage_set_fate(MESSAGE_VOTE_REQ, ANY_SHARD, FATE_DELAYED);
    redis_send(0, "EVAL " INCR_BOTH " 2 a@0 b@1 b@1");
    redis_send(1, "EVAL \"redis.call('incr', KEYS[1]) while true do end\" 2 a@0 b@1");
    redis_send(2, "EVAL " INCR_BOTH " 2 a@0 b@1 b@1");
    deliver(MESSAGE_VOTE_REQ, ANY_SHARD);

    ck_assert_str_eq(redis_replies(0), ":1");
    ck_assert_str_eq(redis_replies(2), ":2");
    ck_assert_ptr_nonnull(strstr(redis_replies(1), "limit of time"));
    ck_assert_str_eq(redis_call(0, "GET a@0"), "2");
}
END_TEST

/* One run names the channels of all, one is for the script that names none, and one publishes. */
START_TEST(scripts_that_publish_are_still_combined_on_their_key)
{
    const char *publish = "EVAL \"redis.call('publish', ARGV[1], 'm') "
                          "return redis.call('incr', KEYS[1])\" 2 a@0 b@1";

    redis_call(0, arena_print(stage_arena(), "%s warm", publish));
    redis_call(0, "EVAL " INCR_BOTH " 2 a@0 b@1 b@1");
    uint64_t runs_before = stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS);

    stage_set_fate(MESSAGE_REQUEST, 1, FATE_DELAYED);
    for (unsigned client = 0; client < 3; client++) {
        redis_send(client, arena_print(stage_arena(), "%s channel%u", publish, client));
    }
    redis_send(3, "EVAL " INCR_BOTH " 2 a@0 b@1 b@1");
    deliver(MESSAGE_REQUEST, 1);

    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_REMOTE_RUNS) - runs_before, 3);
    ck_assert_str_eq(redis_replies(3), ":2");
    for (unsigned client = 0; client < 3; client++) {
        ck_assert_str_eq(redis_replies(client), arena_print(stage_arena(), ":%u", 4 + client));
    }
    ck_assert_uint_eq(stage_counter(STAGE_KVD, COUNTER_MESSAGES_PUBLISHED), 4);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, a_script_waits_for_the_lock_on_a_key_that_it_finds_in_its_own_shard);
    tcase_add_test(tests, a_vote_holds_the_keys_that_its_script_has_found);
    tcase_add_test(tests, a_transaction_whose_script_leaves_its_shard_is_applied_once_and_in_order);
    tcase_add_test(tests, a_script_that_keeps_leaving_its_shard_goes_straight_to_the_third_route);
    tcase_add_test(tests, a_pipeline_of_scripts_on_one_key_is_one_transaction_across_shards);
    tcase_add_test(tests,
                   a_script_that_comes_during_a_first_fetch_runs_with_those_that_wait_for_it);
    tcase_add_test(tests,
                   a_key_that_appears_after_a_script_has_listed_the_keys_makes_it_start_again);
    tcase_add_test(tests, a_script_past_its_time_fails_no_other_that_ran_with_it);
    tcase_add_test(tests, scripts_that_publish_are_still_combined_on_their_key);
}
