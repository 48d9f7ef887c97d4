/* What INFO, SLOWLOG, LATENCY and CLIENT say of a node, on a clock that the test moves. */
#include "tests/support/resp_world.h"
#include "tests/support/suite.h"

#include "kvd/resp/client.h"

enum {
    ANN = 1,
    BEN = 2,
};

static struct router world;
static struct settings settings;
static struct authenticator *authenticator;
static struct resp_server *server;
static struct resp_shared *shared;
static struct arena *arena;

static void set_up(void)
{
    world_begin(&world);
    settings = settings_default();
    authenticator = authenticator_create(&settings, &world.host);
    server = resp_server_create(&settings, &world.host, &world, authenticator);
    shared = (struct resp_shared *)server;
    arena = arena_create();
}

static void tear_down(void)
{
    world_settle(&world);
    resp_server_destroy(server);
    authenticator_destroy(authenticator);
    arena_release(arena);
    memory_shard_release(&world.shard);
    buffer_release(&world.clients[ANN].output);
    buffer_release(&world.clients[BEN].output);
}

static void say(peer_id client, const char *lines)
{
    resp_server_receive(server, client, bytes_of_text(arena_print(arena, "%s\n", lines)));
}

/* What the client has been sent since the last call, with a space for each end of a line. */
static const char *heard(peer_id client)
{
    struct buffer *output = &world.clients[client].output;
    char *text = arena_allocate(arena, output->size + 1);
    size_t length = 0;

    for (size_t i = 0; i < output->size; i++) {
        if (output->data[i] != '\n') {
            text[length++] = (char)(output->data[i] == '\r' ? ' ' : output->data[i]);
        }
    }
    text[length] = '\0';
    output->size = 0;
    return text;
}

/* The cluster takes so long to answer. */
static const char *ask_slowly(peer_id client, const char *lines, uint64_t delay_ms)
{
    say(client, lines);
    world.ticks += delay_ms * MILLISECOND_US;
    world_settle(&world);
    return heard(client);
}

static const char *ask(peer_id client, const char *lines)
{
    return ask_slowly(client, lines, 0);
}

static void expect(const char *lines, const char *replies)
{
    const char *actual = ask(ANN, lines);

    ck_assert_str_eq(actual, replies);
}

static void expect_part(const char *text, const char *part)
{
    ck_assert_msg(strstr(text, part) != NULL, "no '%s' in '%s'", part, text);
}

START_TEST(plain_infos_share_one_count_for_a_second)
{
    ask(ANN, "SET a 1");
    size_t submitted = world.submitted;

    say(ANN, "INFO");
    expect_part(ask(BEN, "INFO ALL"), "db0:keys=1,expires=0,avg_ttl=0 ");
    expect_part(heard(ANN), "db0:keys=1,");
    ck_assert_uint_eq(world.submitted, submitted + 1);

    expect_part(ask(ANN, "SET b 1 EX 99\nINFO"), "db0:keys=1,");
    ck_assert_uint_eq(world.submitted, submitted + 2);

    world.ticks += SECOND_US;
    expect_part(ask(ANN, "INFO"), "db0:keys=2,expires=1 ");
    expect_part(ask(ANN, "DEL a\nINFO keyspace"), "db0:keys=1,");
}
END_TEST

START_TEST(a_count_that_failed_is_unknown_and_is_not_tried_again_at_once)
{
    say(ANN, "INFO");
    ck_assert_uint_gt(world.pending[0].request->timeout_ms, 0);
    world_reply(&world, REPLY__STATUS__UNAVAILABLE);
    expect_part(heard(ANN), "ringvote_keys:unknown");

    expect_part(ask(ANN, "INFO"), "ringvote_keys:unknown");
    ck_assert_uint_eq(world.submitted, 1);
}
END_TEST

START_TEST(info_leaves_out_what_it_does_not_know)
{
    for (int i = 0; i < 300; i++) {
        ask(ANN, arena_print(arena, "SET k%d v EX 99", i));
    }

    const char *info = ask(ANN, "INFO");
    expect_part(info, "db0:keys=300,expires=NaN ");
    ck_assert(!strstr(info, "used_") && !strstr(info, "process_id") && !strstr(info, "tcp_port"));
}
END_TEST

START_TEST(the_slow_log_has_each_command_that_waited_for_the_cluster)
{
    ask_slowly(ANN, "SET quick 1", 9);
    ask_slowly(BEN, "CLIENT SETNAME ben\nSET a 1\nPING\nGET a", 20);
    expect("SLOWLOG LEN", ":2 ");

    const char *log = ask(ANN, "SLOWLOG GET");
    expect_part(log, "*2 *6 :1 :1000 :200");
    expect_part(log, " *2 $3 GET $1 a $0  $3 ben *6 :0 :1000 :200");
    expect_part(log, " *3 $3 SET $1 a $1 1 $0  $3 ben ");
    expect("SLOWLOG RESET\nSLOWLOG GET", "+OK *0 ");
}
END_TEST

START_TEST(the_slow_log_has_a_transaction_that_timed_out)
{
    say(ANN, "MULTI\nINCR a\nEXEC");
    world.ticks += 5 * SECOND_US;
    world_reply(&world, REPLY__STATUS__UNKNOWN);

    expect_part(ask(BEN, "SLOWLOG GET"), "*1 *6 :0 :1000 :50000");
}
END_TEST

START_TEST(the_slow_log_keeps_only_the_latest_commands_and_their_starts)
{
    struct buffer line = {0};

    buffer_print(&line, "DEL %0200d", 0);
    for (int i = 0; i < 40; i++) {
        buffer_print(&line, " k");
    }
    for (int i = 0; i < SLOWLOG_DEFAULT_LENGTH + 2; i++) {
        ask_slowly(ANN, (const char *)line.data, 10);
    }
    buffer_release(&line);

    expect("SLOWLOG LEN", ":128 ");
    const char *log = ask(ANN, "SLOWLOG GET 1");
    expect_part(log, "*1 *6 :129 ");
    expect_part(log, "*32 $3 DEL $147 000");
    expect_part(log, "0... (72 more bytes) ");
    expect_part(log, " ... (11 more arguments) ");
}
END_TEST

START_TEST(the_slow_log_has_no_password)
{
    shared->slowlog.slower_than_us = 0;
    ask(ANN, "AUTH secret\nAUTH default secret\nHELLO 2 AUTH default secret\nAUHT secret\n"
             "CONFIG SET requirepass secret\nACL SETUSER x >secret");

    const char *log = ask(ANN, "SLOWLOG GET -1");
    expect_part(log, "AUTH $10 (redacted) $10 (redacted) ");
    ck_assert_msg(strstr(log, "secret") == NULL, "%s", log);
}
END_TEST

START_TEST(latency_has_the_worst_of_each_second_once_it_is_switched_on)
{
    ask_slowly(ANN, "GET a", 500);
    expect("LATENCY LATEST", "*0 ");

    shared->latency_threshold_ms = 20;
    ask_slowly(ANN, "GET a", 70);
    ask_slowly(ANN, "GET a", 30);
    world.shard.now_ms += 1000;
    ask_slowly(ANN, "GET a", 20);
    world.shard.now_ms += 1000;
    ask_slowly(ANN, "GET a", 19);
    expect("LATENCY HISTORY command", "*2 *2 :1000 :70 *2 :1001 :20 ");
    expect("LATENCY LATEST", "*1 *4 $7 command :1001 :20 :70 ");

    for (int i = 0; i < LATENCY_SAMPLES_MAX; i++) {
        world.shard.now_ms += 1000;
        ask_slowly(ANN, "GET a", 25);
    }
    expect_part(ask(ANN, "LATENCY HISTORY command"), "*160 *2 :1003 :25 ");
    expect("LATENCY RESET fork\nLATENCY RESET\nLATENCY LATEST", ":0 :1 *0 ");
}
END_TEST

START_TEST(client_list_has_the_idle_time_and_the_unread_input)
{
    ask(BEN, "PING");
    world.ticks += 3 * SECOND_US;
    ask(BEN, "GET a");
    world.ticks += 2 * SECOND_US;
    resp_server_receive(server, BEN, bytes_of_text("*1\r\n"));

    const char *list = ask(ANN, "CLIENT LIST");
    expect_part(list, " age=5 idle=2 flags=N db=0 sub=0 psub=0 ssub=0 multi=-1 qbuf=4 ");
    expect_part(list, " cmd=get ");
}
END_TEST

START_TEST(client_reply_holds_back_replies_but_not_commands)
{
    expect("CLIENT REPLY SKIP\nINCR a\nINCR a\nINCR a", ":2 :3 ");
    expect("CLIENT REPLY SKIP\nCLIENT REPLY SKIP\nNOTHING\nPING", "+PONG ");
    expect("CLIENT REPLY OFF\nMULTI\nINCR a\nEXEC\nINFO\nCLIENT REPLY SKIP\nPING\nPING", "");
    expect("CLIENT REPLY ON\nGET a", "+OK $1 4 ");
    expect("CLIENT REPLY OFF\nRESET", "+RESET ");
}
END_TEST

START_TEST(a_killed_client_runs_none_of_its_further_commands)
{
    say(BEN, "SET a 1\nMULTI\nSET a 2\nEXEC");
    say(ANN, "CLIENT KILL TYPE normal");
    expect("GET a", ":1 $1 1 ");
    ck_assert(world.clients[BEN].closed && world.clients[BEN].output.size == 0);

    expect("CLIENT KILL SKIPME no\nPING", ":1 ");
    ck_assert(world.clients[ANN].closed);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, plain_infos_share_one_count_for_a_second);
    tcase_add_test(tests, a_count_that_failed_is_unknown_and_is_not_tried_again_at_once);
    tcase_add_test(tests, info_leaves_out_what_it_does_not_know);
    tcase_add_test(tests, the_slow_log_has_each_command_that_waited_for_the_cluster);
    tcase_add_test(tests, the_slow_log_has_a_transaction_that_timed_out);
    tcase_add_test(tests, the_slow_log_keeps_only_the_latest_commands_and_their_starts);
    tcase_add_test(tests, the_slow_log_has_no_password);
    tcase_add_test(tests, latency_has_the_worst_of_each_second_once_it_is_switched_on);
    tcase_add_test(tests, client_list_has_the_idle_time_and_the_unread_input);
    tcase_add_test(tests, client_reply_holds_back_replies_but_not_commands);
    tcase_add_test(tests, a_killed_client_runs_none_of_its_further_commands);
}
