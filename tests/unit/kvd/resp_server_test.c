/* The Redis server's sessions, in the situations that a real cluster seldom gives on demand. */
#include <stdlib.h>

#include "base/memory.h"
#include "kvd/resp/parser.h"
#include "tests/support/resp_world.h"
#include "tests/support/suite.h"

enum {
    ANN = 1,
    BEN = 2,
};

static struct router world;
static struct settings settings;
static struct authenticator *authenticator;
static struct resp_server *server;

static void set_up(void)
{
    world_begin(&world);
    settings = settings_default();
    authenticator = authenticator_create(&settings, &world.host);
    server = resp_server_create(&settings, &world.host, &world, authenticator);
}

static void tear_down(void)
{
    world_settle(&world);
    resp_server_destroy(server);
    authenticator_destroy(authenticator);
}

static void say(peer_id client, const char *text)
{
    resp_server_receive(server, client, bytes_of_text(text));
}

/* What the client has been sent since the last call. */
static const char *heard(peer_id client)
{
    struct buffer *output = &world.clients[client].output;

    buffer_print(output, "%s", "");
    output->size = 0;
    return (const char *)output->data;
}

static void expect(peer_id client, const char *text, const char *replies)
{
    say(client, text);
    world_settle(&world);
    const char *actual = heard(client);
    ck_assert_str_eq(actual, replies);
}

START_TEST(a_pipeline_is_one_request_and_is_answered_in_order)
{
    expect(ANN, "SET a 1\nPING\nINCR a\nGET\nGET a\n",
           "+OK\r\n+PONG\r\n:2\r\n-ERR wrong number of arguments for 'get' command\r\n$1\r\n2\r\n");
    ck_assert_uint_eq(world.submitted, 1);
}
END_TEST

START_TEST(a_command_may_arrive_a_byte_at_a_time)
{
    const char *text = "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$2\r\n\r\n\r\nGET ''\r\n";

    for (; *text != '\0'; text++) {
        resp_server_receive(server, ANN, bytes_of(text, 1));
    }
    expect(ANN, "", "+OK\r\n$2\r\n\r\n\r\n");
}
END_TEST

START_TEST(a_full_disk_fails_one_command_of_a_pipeline_but_all_of_a_transaction)
{
    expect(ANN, "MSET a 1 b 2\n", "+OK\r\n");
    world.shard.disk_full = true;
    expect(ANN, "MULTI\nDEL a\nSET c 3\nEXEC\n",
           "+OK\r\n+QUEUED\r\n+QUEUED\r\n-ERR the disk is full; nothing was written\r\n");
    expect(ANN, "DEL a\nMSET b 3 c 3\nGET b\n",
           ":1\r\n-ERR the disk is full; nothing was written\r\n$1\r\n2\r\n");
}
END_TEST

START_TEST(an_unknown_outcome_is_reported_as_such_and_never_sent_again)
{
    say(ANN, "INCR a\nINCR b\n");
    world_reply(&world, REPLY__STATUS__UNKNOWN);
    expect(ANN, "",
           "-UNKNOWN the command may or may not take effect: \r\n"
           "-UNKNOWN the command may or may not take effect: \r\n");
    ck_assert_uint_eq(world.submitted, 1);
}
END_TEST

START_TEST(exec_fails_after_a_watch_that_failed)
{
    say(ANN, "WATCH a\nMULTI\nSET a 1\nEXEC\n");
    world_reply(&world, REPLY__STATUS__UNAVAILABLE);
    expect(ANN, "", "-UNAVAILABLE nothing was written: \r\n+OK\r\n+QUEUED\r\n*-1\r\n");
}
END_TEST

START_TEST(without_a_coordinator_a_batch_keeps_to_one_shard)
{
    world.shard_count = SHARDS_MAX;
    world.leaderless = true;
    expect(ANN, "INCR {a}1\nINCR {a}2\nINCR b\n", ":1\r\n:1\r\n:1\r\n");
    ck_assert_uint_eq(world.submitted, 2);
}
END_TEST

START_TEST(far_from_the_others_two_commands_with_a_hot_key_go_one_by_one_and_more_together)
{
    world.shard_count = SHARDS_MAX;
    world.is_distant = true;
    expect(ANN, "SET own 1\nINCR hits\n", "+OK\r\n:1\r\n");
    ck_assert_uint_eq(world.submitted, 2);
    expect(ANN, "SET own 1\nSET other 1\nINCR hits\n", "+OK\r\n+OK\r\n:2\r\n");
    ck_assert_uint_eq(world.submitted, 3);
}
END_TEST

START_TEST(only_its_owner_extends_or_frees_a_lock)
{
    expect(ANN, "SET lock ann IFEQ ann\nSET lock ann NX\n", "$-1\r\n+OK\r\n");
    expect(BEN, "SET lock ben IFEQ ben GET\nDELIFEQ lock ben\n", "$3\r\nann\r\n:0\r\n");
    expect(ANN, "SET lock ann IFEQ ann PX 50\nPTTL lock\nDELIFEQ lock ann\nSET a b NX IFEQ c\n",
           "+OK\r\n:50\r\n:1\r\n-ERR syntax error\r\n");
}
END_TEST

START_TEST(readonly_makes_reads_stale_but_not_watches)
{
    say(ANN, "READONLY\nGET a\nREADONLY\nWATCH a\nREADWRITE\nGET a\n");
    ck_assert_int_eq(world.pending[0].request->read, REQUEST__READ__STALE);
    for (int step = 0; step < 2; step++) {
        world_reply(&world, REPLY__STATUS__DONE);
        ck_assert_int_eq(world.pending[0].request->read, REQUEST__READ__STRONG);
    }
}
END_TEST

START_TEST(an_http_request_is_dropped_unanswered)
{
    expect(ANN, "SET /a HTTP/1.1\r\n\r\nSET a 1\r\n", "");
    ck_assert(world.clients[ANN].closed);
    ck_assert_uint_eq(world.submitted, 0);
}
END_TEST

START_TEST(a_client_is_not_read_while_the_router_is_full)
{
    world.full = true;
    for (size_t sent = 0; !world.clients[ANN].paused; sent++) {
        ck_assert_uint_lt(sent, 10000);
        say(ANN, "INCRBY some-counter 1\r\n");
    }
    ck_assert_uint_eq(world.submitted, 0);

    world.full = false;
    resp_server_end_turn(server);
    world_settle(&world);
    ck_assert(!world.clients[ANN].paused && world.submitted > 0);
}
END_TEST

START_TEST(a_client_that_does_not_read_waits_while_others_are_served)
{
    world.clients[ANN].backlog = HOST_BACKLOG_BYTES + 1;
    expect(ANN, "INCR a\n", "");
    expect(BEN, "INCR a\n", ":1\r\n");

    world.clients[ANN].backlog = 0;
    resp_server_end_turn(server);
    expect(ANN, "", ":2\r\n");
}
END_TEST

START_TEST(commands_sent_before_a_close_still_run)
{
    say(ANN, "INCR a\nMULTI\nINCR a\nEXEC\nMULTI\nINCR a\n");
    resp_server_on_close(server, ANN);
    expect(ANN, "", "");
    expect(BEN, "GET a\n", "$1\r\n2\r\n");
}
END_TEST

START_TEST(a_client_that_has_ended_its_input_is_closed_after_its_last_reply)
{
    say(ANN, "INCR a\nMULTI\nINCR a\nEXEC\nGET unfinis");
    say(ANN, "");
    ck_assert(!world.clients[ANN].closed);

    world_settle(&world);
    const char *replies = heard(ANN);
    ck_assert_str_eq(replies, ":1\r\n+OK\r\n+QUEUED\r\n*1\r\n:2\r\n");
    ck_assert(world.clients[ANN].closed);
}
END_TEST

START_TEST(the_largest_holder_is_closed_when_all_clients_hold_too_much)
{
    uint8_t *zeros = memory_zeroed(VALUE_MAX_BYTES, 1);

    for (peer_id client = ANN; !world.clients[ANN].closed; client++) {
        ck_assert_uint_lt(client, 20);
        say(client, "*2\r\n$16777216\r\n");
        resp_server_receive(server, client, bytes_of(zeros, VALUE_MAX_BYTES - client));
    }
    ck_assert(strncmp(heard(ANN), "-OOM", 4) == 0 && !world.clients[BEN].closed);
    free(zeros);
}
END_TEST

START_TEST(a_length_past_a_limit_is_refused_from_its_header_alone)
{
    const char *const inputs[] = {"*200002\r\n", "*1\r\n$16777217\r\n", "*\r\n", "*1\r\n\r\n"};
    struct error error;

    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        struct parser parser = {0};
        ck_assert_int_eq(parser_measure(&parser, bytes_of_text(inputs[i]), &error), PARSE_BROKEN);
        ck_assert(i > 0 || strstr(error.text, "the limit is 200000 arguments") != NULL);
    }

    struct parser parser = {0};
    ck_assert_int_eq(parser_measure(&parser, bytes_of_text("*200001\r\n$16777216\r\n"), &error),
                     PARSE_INCOMPLETE);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, a_pipeline_is_one_request_and_is_answered_in_order);
    tcase_add_test(tests, a_command_may_arrive_a_byte_at_a_time);
    tcase_add_test(tests, a_full_disk_fails_one_command_of_a_pipeline_but_all_of_a_transaction);
    tcase_add_test(tests, an_unknown_outcome_is_reported_as_such_and_never_sent_again);
    tcase_add_test(tests, exec_fails_after_a_watch_that_failed);
    tcase_add_test(tests, without_a_coordinator_a_batch_keeps_to_one_shard);
    tcase_add_test(tests,
                   far_from_the_others_two_commands_with_a_hot_key_go_one_by_one_and_more_together);
    tcase_add_test(tests, only_its_owner_extends_or_frees_a_lock);
    tcase_add_test(tests, readonly_makes_reads_stale_but_not_watches);
    tcase_add_test(tests, an_http_request_is_dropped_unanswered);
    tcase_add_test(tests, a_client_is_not_read_while_the_router_is_full);
    tcase_add_test(tests, a_client_that_does_not_read_waits_while_others_are_served);
    tcase_add_test(tests, commands_sent_before_a_close_still_run);
    tcase_add_test(tests, a_client_that_has_ended_its_input_is_closed_after_its_last_reply);
    tcase_add_test(tests, the_largest_holder_is_closed_when_all_clients_hold_too_much);
    tcase_add_test(tests, a_length_past_a_limit_is_refused_from_its_header_alone);
}
