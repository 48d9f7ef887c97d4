/* Messages, keyspace events and invalidations, when other messages are late or lost. */
#include "base/memory.h"
#include "kvd/pubsub/channels.h"
#include "tests/support/access_sample.h"
#include "tests/support/stage_redis.h"
#include "tests/support/suite.h"

#define FLUSH ">2 invalidate _"

enum {
    LISTENER,
    WRITER,
};

static void deliver(enum message_type type)
{
    stage_set_fate(type, ANY_SHARD, FATE_DELIVERED);
    stage_run(0);
}

static void subscribe(void)
{
    ck_assert_str_eq(redis_call(LISTENER, "SUBSCRIBE c"), "*3 subscribe c :1");
}

static void track(const char *options)
{
    redis_call(LISTENER, "HELLO 3");
    ck_assert_str_eq(
        redis_call(LISTENER, arena_print(stage_arena(), "CLIENT TRACKING ON %s", options)), "+OK");
}

static size_t frames_within(uint64_t duration_us)
{
    size_t before = stage_count(MESSAGE_FEED, ANY_SHARD);

    stage_run(duration_us);
    return stage_count(MESSAGE_FEED, ANY_SHARD) - before;
}

START_TEST(feeds_exist_only_while_somebody_listens_or_publishes)
{
    redis_call(WRITER, "CONFIG SET notify-keyspace-events KEA; SET a@0 1; MSET a@0 2 b@1 2");
    stage_run(SECOND_US);
    ck_assert_uint_eq(stage_count(MESSAGE_FEED, ANY_SHARD), 0);

    track("");
    redis_call(LISTENER, "PSUBSCRIBE *");
    ck_assert_uint_gt(frames_within(SECOND_US), 0);

    redis_call(LISTENER, "RESET");
    stage_run(6 * SECOND_US);
    ck_assert_uint_eq(frames_within(2 * SECOND_US), 0);
}
END_TEST

START_TEST(a_message_waits_for_the_write_before_it_and_the_next_write_for_the_message)
{
    subscribe();
    stage_hold_flushes(STAGE_WORKER, true);
    ck_assert_str_eq(redis_call(WRITER, "SET a@0 1; PUBLISH c m; SET a@0 2"), "");
    ck_assert_str_eq(redis_replies(LISTENER), "");

    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_DELAYED);
    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(0);
    ck_assert_str_eq(redis_replies(WRITER), "+OK");

    deliver(MESSAGE_FEED);
    ck_assert_str_eq(redis_replies(WRITER), ":1 +OK");
    ck_assert_str_eq(redis_replies(LISTENER), "*3 message c m");
}
END_TEST

START_TEST(a_transaction_that_does_not_commit_publishes_nothing_and_disconnects_nobody)
{
    subscribe();
    ck_assert_str_eq(redis_call(WRITER, "WATCH a@0; SET a@0 1; MULTI; PUBLISH c m; EXEC"),
                     "+OK +OK +OK +QUEUED *-1");
    stage_crash(STAGE_COORDINATOR);
    redis_call(WRITER, "MULTI; MSET a@0 2 b@1 2; PUBLISH c m; EXEC");
    stage_run(stage_settings()->request_timeout_us + SECOND_US);
    ck_assert_ptr_nonnull(strstr(redis_replies(WRITER), "-UNAVAILABLE"));
    ck_assert_str_eq(redis_replies(LISTENER), "");
}
END_TEST

START_TEST(a_transaction_whose_outcome_is_unknown_disconnects_the_subscribers)
{
    subscribe();
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_LOST);
    redis_call(WRITER, "MULTI; SET a@0 1; PUBLISH c m; EXEC");
    stage_run(stage_settings()->request_timeout_us + SECOND_US);
    ck_assert_ptr_nonnull(strstr(redis_replies(WRITER), "-UNKNOWN"));
    ck_assert_str_eq(redis_replies(LISTENER), STAGE_CLOSED);
}
END_TEST

START_TEST(without_a_broker_a_transaction_that_publishes_writes_nothing)
{
    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_LOST);
    redis_call(WRITER, "MULTI; SET a@1 1; PUBLISH c m; EXEC; GET a@1");
    redis_call(LISTENER, "SUBSCRIBE c; GET a@1");
    stage_run(stage_settings()->request_timeout_us + SECOND_US);

    for (unsigned client = LISTENER; client <= WRITER; client++) {
        ck_assert_str_eq(redis_replies(client),
                         "-UNAVAILABLE nothing was written: pub/sub needs the leader of shard 0, "
                         "which this node cannot reach $-1");
    }
    deliver(MESSAGE_FEED);
    redis_send(WRITER, "PUBLISH c m");
    stage_run(SECOND_US);
    ck_assert_str_eq(redis_replies(WRITER), ":0");
}
END_TEST

START_TEST(a_subscriber_is_disconnected_when_the_broker_only_gossips)
{
    subscribe();
    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_LOST);
    stage_run(4 * SECOND_US);
    ck_assert_str_eq(redis_replies(LISTENER), STAGE_CLOSED);
}
END_TEST

/* A close is reported only once the client's output has gone, which may take long. */
START_TEST(nothing_is_taken_for_a_blocked_subscriber_that_has_been_disconnected)
{
    redis_call(LISTENER, "HELLO 3; SUBSCRIBE c; BLPOP jobs 0");
    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_LOST);
    stage_run(4 * SECOND_US);
    ck_assert_str_eq(redis_replies(LISTENER), STAGE_CLOSED);

    redis_call(WRITER, "RPUSH jobs 1");
    ck_assert_str_eq(redis_call(WRITER, "LLEN jobs"), ":1");
}
END_TEST

/* Each of the patterns has to be tried on every event. */
static void listen_with_many_patterns(size_t count)
{
    struct buffer line = {0};

    redis_send(WRITER, "CONFIG SET notify-keyspace-events KA");
    stage_run(SECOND_US);
    ck_assert_str_eq(redis_replies(WRITER), "+OK");

    buffer_print(&line, "PSUBSCRIBE *:end*");
    for (size_t i = 1; i < count; i++) {
        buffer_print(&line, " *:user%zu", i);
    }
    redis_call(LISTENER, (const char *)line.data);
    buffer_release(&line);
}

static const char *write_many_keys_and_then(const char *commands)
{
    struct buffer line = {0};

    buffer_print(&line, "MSET");
    for (size_t i = 0; i < 2000; i++) {
        buffer_print(&line, " {k}%zu 1", i);
    }
    buffer_print(&line, " {k}:end1 1; %s", commands);

    redis_send(WRITER, (const char *)line.data);
    stage_run(SECOND_US);
    buffer_release(&line);
    return redis_replies(WRITER);
}

START_TEST(events_that_take_many_turns_to_match_all_arrive_in_their_order)
{
    listen_with_many_patterns(1000);
    ck_assert_str_eq(write_many_keys_and_then("SET {k}:end2 1"), "+OK +OK");
    ck_assert_str_eq(redis_replies(LISTENER), "*4 pmessage *:end* __keyspace@0__:{k}:end1 set "
                                              "*4 pmessage *:end* __keyspace@0__:{k}:end2 set");
}
END_TEST

/* The last command shows that it ran before the last event was matched. */
START_TEST(other_clients_are_served_while_events_are_matched)
{
    listen_with_many_patterns(1000);
    ck_assert_str_eq(write_many_keys_and_then("PUBLISH c m; CLIENT KILL TYPE pubsub"), "+OK :0 :1");
    ck_assert_str_eq(redis_replies(LISTENER), STAGE_CLOSED);
}
END_TEST

START_TEST(a_key_that_changes_while_it_is_read_is_invalidated_after_the_reply)
{
    redis_call(WRITER, "SET a old");
    track(_i == 0 ? "" : "BCAST");
    stage_set_fate(MESSAGE_REPLY, ANY_SHARD, FATE_DELAYED);
    redis_send(LISTENER, "GET a");
    redis_send(WRITER, "SET a new");
    ck_assert_str_eq(redis_replies(LISTENER), _i == 0 ? "" : ">2 invalidate *1 a");

    deliver(MESSAGE_REPLY);
    ck_assert_str_eq(redis_replies(LISTENER), "old >2 invalidate *1 a");
}
END_TEST

START_TEST(a_clients_own_write_invalidates_its_cache_even_if_the_feed_is_late)
{
    track("");
    redis_call(LISTENER, "GET a");
    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_DELAYED);
    ck_assert_str_eq(redis_call(LISTENER, "MSET a 1 b@0 1 b@1 1"), "+OK >2 invalidate *1 a");
    ck_assert_str_eq(redis_call(LISTENER, "GET a; FLUSHDB"), "1 +OK " FLUSH);
}
END_TEST

START_TEST(a_cache_is_flushed_when_changes_cannot_be_heard_and_nothing_stays_in_it)
{
    track("");
    redis_call(LISTENER, "GET a");
    stage_set_fate(MESSAGE_FEED, ANY_SHARD, FATE_LOST);
    stage_run(3700 * MILLISECOND_US);
    ck_assert_str_eq(redis_replies(LISTENER), FLUSH);
    ck_assert_str_eq(redis_call(LISTENER, "GET a"), "_ >2 invalidate *1 a");

    deliver(MESSAGE_FEED);
    stage_run(SECOND_US);
    redis_replies(LISTENER);
    ck_assert_str_eq(redis_call(LISTENER, "GET a"), "_");
}
END_TEST

START_TEST(caching_no_ends_with_a_transaction_that_did_not_run)
{
    track("OPTOUT");
    redis_call(LISTENER, "WATCH w; SET w 1; CLIENT CACHING NO; MULTI; GET b; EXEC; GET a");
    redis_call(WRITER, "SET a 1");
    ck_assert_str_eq(redis_replies(LISTENER), ">2 invalidate *1 a");
}
END_TEST

static void send_with_long_names(const char *command, size_t first, size_t count)
{
    struct buffer line = {0};

    buffer_print(&line, "*%zu\r\n$%zu\r\n%s\r\n", count + 1, strlen(command), command);
    for (size_t i = first; i < first + count; i++) {
        buffer_print(&line, "$8000\r\n%08000zu\r\n", i);
    }
    stage_send_bytes(LISTENER, buffer_bytes(&line));
    stage_run(10 * MILLISECOND_US);
    buffer_release(&line);
}

START_TEST(subscriptions_past_the_limit_of_memory_are_refused_whole)
{
    send_with_long_names("PSUBSCRIBE", 0, 300);
    ck_assert_str_eq(redis_replies(LISTENER),
                     "-OOM the subscriptions on this node are past the limit of 64 MiB");
    ck_assert_str_eq(redis_call(LISTENER, "PUBSUB NUMPAT"), ":0");
}
END_TEST

START_TEST(past_the_limit_of_memory_the_keys_tracked_longest_are_invalidated)
{
    track("");
    redis_call(LISTENER, "GET oldest");
    send_with_long_names("EXISTS", 0, 4000);
    ck_assert_str_eq(redis_replies(LISTENER), ":0");

    send_with_long_names("EXISTS", 4000, 4300);
    ck_assert(bytes_start_with(bytes_of_text(redis_replies(LISTENER)),
                               bytes_of_text(":0 >2 invalidate *1 oldest >2 invalidate *1 0000")));
}
END_TEST

START_TEST(a_user_with_prefixes_has_the_channels_and_the_events_under_them)
{
    static const struct {
        const char *name;
        TopicKind kind;
        bool is_allowed;
    } topics[] = {
        {"app:x", TOPIC_KIND__CHANNEL, true},
        {"ap", TOPIC_KIND__CHANNEL, false},
        {"app:*", TOPIC_KIND__PATTERN, true},
        {"app*", TOPIC_KIND__PATTERN, false},
        {"*", TOPIC_KIND__PATTERN, false},
        {"__key*__:*", TOPIC_KIND__PATTERN, true},
        {"__keyboard", TOPIC_KIND__CHANNEL, false},
        {"__keyspace@0__:app:x", TOPIC_KIND__CHANNEL, true},
        {"__keyspace@0__:other", TOPIC_KIND__CHANNEL, false},
        {"__keyevent@0__:expired", TOPIC_KIND__CHANNEL, true},
        {"__keyevent@0__:expired", TOPIC_KIND__SHARD_CHANNEL, false},
        {"__redis__:invalidate", TOPIC_KIND__CHANNEL, true},
    };
    static const char *const messages[][3] = {
        {"app:x", "other", "yes"},
        {"__keyboard", "app:x", NULL},
        {"__keyspace@0__:app:x", "set", "yes"},
        {"__keyspace@0__:other", "app:x", NULL},
        {"__keyevent@0__:set", "app:x", "yes"},
        {"__keyevent@0__:set", "other", NULL},
    };
    const User *user = sample_user("tenant", USER__ROLE__READ, "app:", stage_arena());

    for (size_t i = 0; i < COUNT_OF(topics); i++) {
        ck_assert_msg(user_may_subscribe(user, topics[i].kind, bytes_of_text(topics[i].name)) ==
                          topics[i].is_allowed,
                      "%s", topics[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(messages); i++) {
        ck_assert_msg(user_may_receive(user, bytes_of_text(messages[i][0]),
                                       bytes_of_text(messages[i][1])) == (messages[i][2] != NULL),
                      "%s", messages[i][0]);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, feeds_exist_only_while_somebody_listens_or_publishes);
    tcase_add_test(tests,
                   a_message_waits_for_the_write_before_it_and_the_next_write_for_the_message);
    tcase_add_test(tests,
                   a_transaction_that_does_not_commit_publishes_nothing_and_disconnects_nobody);
    tcase_add_test(tests, a_transaction_whose_outcome_is_unknown_disconnects_the_subscribers);
    tcase_add_test(tests, without_a_broker_a_transaction_that_publishes_writes_nothing);
    tcase_add_test(tests, a_subscriber_is_disconnected_when_the_broker_only_gossips);
    tcase_add_test(tests, nothing_is_taken_for_a_blocked_subscriber_that_has_been_disconnected);
    tcase_add_test(tests, events_that_take_many_turns_to_match_all_arrive_in_their_order);
    tcase_add_test(tests, other_clients_are_served_while_events_are_matched);
    tcase_add_loop_test(tests, a_key_that_changes_while_it_is_read_is_invalidated_after_the_reply,
                        0, 2);
    tcase_add_test(tests, a_clients_own_write_invalidates_its_cache_even_if_the_feed_is_late);
    tcase_add_test(tests, a_cache_is_flushed_when_changes_cannot_be_heard_and_nothing_stays_in_it);
    tcase_add_test(tests, caching_no_ends_with_a_transaction_that_did_not_run);
    tcase_add_test(tests, subscriptions_past_the_limit_of_memory_are_refused_whole);
    tcase_add_test(tests, past_the_limit_of_memory_the_keys_tracked_longest_are_invalidated);
    tcase_add_test(tests, a_user_with_prefixes_has_the_channels_and_the_events_under_them);
}
