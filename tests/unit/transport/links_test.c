/* Links between daemons, over real loopback sockets. */
#include <netinet/in.h>
#include <unistd.h>

#include "base/memory.h"
#include "proto/version.h"
#include "tests/support/fake_daemon.h"
#include "tests/support/suite.h"

#define WORKER_1 peer_of(PEER_WORKERD, 1)
#define WORKER_2 peer_of(PEER_WORKERD, 2)

static const Gossip gossip = GOSSIP__INIT;
static struct fake_daemon *first;
static struct fake_daemon *second;
static Map *map;

/* Two workers, of which only the first knows the map. The second is the one that dials. */
static void start_workers(void)
{
    first = fake_daemon_launch(PEER_WORKERD, "n1");
    second = fake_daemon_launch(PEER_WORKERD, "n2");
    map = fake_map(2);
    fake_map_place(map, 1, first);
    fake_map_place(map, 2, second);
    first->host->connect(first->host, map, 1);
}

static void link_workers(void)
{
    second->host->connect(second->host, map, 2);
    RUN_UNTIL(fake_daemon_is_linked(first, WORKER_2) && fake_daemon_is_linked(second, WORKER_1));
}

static void check_that_messages_pass(void)
{
    size_t before = first->received[MESSAGE_GOSSIP];

    second->host->send(second->host, WORKER_1, MESSAGE_GOSSIP, &gossip);
    RUN_UNTIL(first->received[MESSAGE_GOSSIP] > before);
    ck_assert_uint_eq(first->last_from, WORKER_2);
}

static void run_for(uint64_t time_us)
{
    uint64_t end_us = loop_now_us() + time_us;

    RUN_UNTIL(loop_now_us() >= end_us);
}

static Hello hello_of_second(void)
{
    Hello hello = HELLO__INIT;

    hello.protocol_version = VERSION_OLDEST;
    hello.role = HELLO__ROLE__WORKERD;
    hello.cluster_name = "test";
    hello.cluster_id = map->cluster_id;
    hello.node_name = "n2";
    hello.node_id = 2;
    hello.process = 1;
    hello.address = second->address.text;
    return hello;
}

static int call_first(const Hello *hello)
{
    int socket = caller_connect(first);

    caller_send(socket, MESSAGE_HELLO, hello);
    return socket;
}

START_TEST(every_pair_but_two_kvds_gets_exactly_one_link)
{
    struct fake_daemon *all[] = {
        first,
        second,
        fake_daemon_launch(PEER_KVD, "n1"),
        fake_daemon_launch(PEER_KVD, "n2"),
        fake_daemon_launch(PEER_COORDINATORD, "n1"),
        fake_daemon_launch(PEER_COORDINATORD, "n2"),
    };

    for (uint32_t i = 0; i < COUNT_OF(all); i++) {
        fake_map_place(map, i % 2 + 1, all[i]);
    }
    for (uint32_t i = 0; i < COUNT_OF(all); i++) {
        all[i]->host->connect(all[i]->host, map, i % 2 + 1);
    }
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        RUN_UNTIL(all[i]->ups == (all[i]->options.role == PEER_KVD ? 4 : 5));
        ck_assert_uint_eq(all[i]->downs, 0);
    }
    ck_assert_uint_eq(fake_daemons_logged("\n"), 0);
}
END_TEST

START_TEST(a_daemon_is_dialled_by_its_name)
{
    first = fake_daemon_create(PEER_WORKERD, "n1", "localhost");
    fake_daemon_start(first);
    fake_map_place(map, 1, first);
    first->host->connect(first->host, map, 1);

    link_workers();
    check_that_messages_pass();
}
END_TEST

START_TEST(a_caller_that_is_not_in_the_map_yet_redials_quietly)
{
    first->host->connect(first->host, fake_map(1), 1);
    second->host->connect(second->host, map, 2);
    run_for(50 * MILLISECOND_US);
    ck_assert_uint_eq(first->ups + second->ups, 0);

    first->host->connect(first->host, map, 1);
    link_workers();
    ck_assert_uint_eq(fake_daemons_logged("\n"), 0);
}
END_TEST

START_TEST(a_link_comes_back_after_either_side_restarts)
{
    link_workers();

    fake_daemon_restart(first);
    RUN_UNTIL(second->downs == 1);
    first->host->connect(first->host, map, 1);
    link_workers();
    check_that_messages_pass();

    fake_daemon_restart(second);
    link_workers();
    check_that_messages_pass();
    ck_assert_uint_eq(fake_daemons_logged("\n"), 0);
}
END_TEST

START_TEST(a_hello_that_does_not_fit_is_refused_with_the_reason)
{
    Hello hello = hello_of_second();
    hello.protocol_version = VERSION_FIRST;
    caller_expect_refusal(call_first(&hello), "n2.workerd still runs Ringvote 1");

    hello = hello_of_second();
    hello.protocol_version = VERSION_NEWEST + 1;
    caller_expect_refusal(call_first(&hello), "install a newer release on n1");

    hello = hello_of_second();
    hello.role = (Hello__Role)PEER_SEED;
    caller_expect_refusal(call_first(&hello), "unknown role");

    hello = hello_of_second();
    hello.cluster_name = "other";
    caller_expect_refusal(call_first(&hello), "n2.workerd belongs to cluster 'other'");

    hello = hello_of_second();
    hello.cluster_id++;
    caller_expect_refusal(call_first(&hello), "different clusters that are both named 'test'");

    hello = hello_of_second();
    hello.node_name = "n9";
    caller_expect_refusal(call_first(&hello), "node id 2, which belongs to n2");

    hello = hello_of_second();
    hello.address = "127.0.0.1:1";
    caller_expect_refusal(call_first(&hello), "says that it is at 127.0.0.1:1");

    hello = hello_of_second();
    hello.wanted_role = HELLO__ROLE__COORDINATORD;
    hello.wanted_node = 1;
    caller_expect_refusal(call_first(&hello), "meant to reach another daemon");

    hello = hello_of_second();
    hello.role = HELLO__ROLE__CLIENT;
    hello.protocol_version = PROTOCOL_VERSION;
    caller_expect_refusal(call_first(&hello), "n1.workerd serves no clients");
    ck_assert_uint_eq(first->ups, 0);
}
END_TEST

START_TEST(a_refusal_is_logged_once_on_each_side)
{
    second->settings.cluster_name = "other";
    second->host->connect(second->host, map, 2);

    RUN_UNTIL(fake_daemons_logged("refused by n1.workerd: n2.workerd belongs to cluster") > 0);
    run_for(100 * MILLISECOND_US);
    ck_assert_uint_eq(fake_daemons_logged("refused a connection from 127.0.0.1: n2.workerd"), 1);
    ck_assert_uint_eq(fake_daemons_logged("\n"), 2);
}
END_TEST

START_TEST(a_removed_node_loses_its_link_and_is_told_why)
{
    Map without_second = *map;

    link_workers();
    without_second.n_nodes = 1;
    first->host->connect(first->host, &without_second, 1);
    ck_assert_uint_eq(first->downs, 0);

    RUN_UNTIL(fake_daemons_logged("refused by n1.workerd: n2.workerd is on node 2, which has") > 0);
    ck_assert(!fake_daemon_is_linked(first, WORKER_2));
}
END_TEST

START_TEST(a_second_process_under_one_identity_is_refused)
{
    Hello hello = hello_of_second();

    link_workers();
    caller_expect_refusal(call_first(&hello), "another process is running as n2.workerd");
    check_that_messages_pass();
    ck_assert_uint_eq(first->downs + second->downs, 0);
}
END_TEST

START_TEST(a_restarted_daemon_gets_in_though_its_old_connection_died_in_silence)
{
    /* No packet has so many hops left, so all are dropped. Unlike a filter, this needs no root. */
    int least_ttl = UINT8_MAX;
    Hello hello = hello_of_second();
    int old = call_first(&hello);

    caller_expect(old, MESSAGE_HELLO);
    ck_assert_int_eq(setsockopt(old, IPPROTO_IP, IP_MINTTL, &least_ttl, sizeof(least_ttl)), 0);

    second->host->connect(second->host, map, 2);
    RUN_UNTIL(fake_daemon_is_linked(second, WORKER_1));
    check_that_messages_pass();
    ck_assert_uint_eq(fake_daemons_logged("\n"), 0);
    close(old);
}
END_TEST

START_TEST(a_daemon_may_send_only_what_its_role_allows)
{
    Hello hello = hello_of_second();
    VoteReq request = VOTE_REQ__INIT;
    int socket = call_first(&hello);

    caller_expect(socket, MESSAGE_HELLO);
    caller_send(socket, MESSAGE_VOTE_REQ, &request);
    caller_expect_refusal(socket, "a workerd may not send VOTE-REQ");
    ck_assert_uint_eq(first->received[MESSAGE_VOTE_REQ], 0);
    ck_assert_uint_eq(first->downs, 1);
}
END_TEST

START_TEST(a_guest_reaches_a_seed_and_gets_its_answer)
{
    const char *seeds[] = {first->address.text};
    struct fake_daemon *guest = fake_daemon_create(PEER_KVD, "n3", "127.0.0.1");
    Join join = JOIN__INIT;

    guest->settings.seeds = seeds;
    guest->settings.seed_count = 1;
    fake_daemon_start(guest);
    guest->host->send(guest->host, peer_of(PEER_SEED, 0), MESSAGE_JOIN, &join);
    RUN_UNTIL(first->received[MESSAGE_JOIN] == 1);
    ck_assert_int_eq(peer_kind(first->last_from), PEER_GUEST);

    first->host->send(first->host, first->last_from, MESSAGE_MAP, map);
    RUN_UNTIL(guest->received[MESSAGE_MAP] == 1);
    ck_assert_uint_eq(guest->last_from, peer_of(PEER_SEED, 0));
}
END_TEST

START_TEST(a_message_to_itself_comes_in_the_next_turn)
{
    first->host->send(first->host, WORKER_1, MESSAGE_GOSSIP, &gossip);
    ck_assert_uint_eq(first->received[MESSAGE_GOSSIP], 0);

    socket_host_turn(first->socket_host, NEVER);
    ck_assert_uint_eq(first->received[MESSAGE_GOSSIP], 1);
    ck_assert_uint_eq(first->last_from, WORKER_1);
}
END_TEST

START_TEST(a_turn_waits_for_the_deadline_of_the_logic)
{
    first->deadline_us = loop_now_us() + 20 * MILLISECOND_US;
    while (loop_now_us() < first->deadline_us) {
        socket_host_turn(first->socket_host, NEVER);
    }
    ck_assert_uint_le(first->turns, 3);
}
END_TEST

START_TEST(a_link_that_is_far_behind_drops_messages_but_delivers_those_it_took)
{
    size_t value_bytes = 48 * MIB;
    Row row = ROW__INIT;
    Row *rows = &row;
    SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;

    row.value = bytes_of(memory_zeroed(value_bytes, 1), value_bytes);
    chunk.rows = &rows;
    chunk.n_rows = 1;
    link_workers();
    for (int i = 0; i < 5; i++) {
        second->host->send(second->host, WORKER_1, MESSAGE_SNAPSHOT_CHUNK, &chunk);
    }
    free(row.value.data);
    ck_assert_uint_eq(second->host->backlog(second->host, WORKER_1) / value_bytes, 3);

    RUN_UNTIL(first->received[MESSAGE_SNAPSHOT_CHUNK] == 3);
    ck_assert_uint_gt(first->largest_bytes, value_bytes);
    ck_assert_uint_eq(second->host->backlog(second->host, WORKER_1), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_workers, fake_daemons_destroy);
    tcase_add_test(tests, every_pair_but_two_kvds_gets_exactly_one_link);
    tcase_add_test(tests, a_daemon_is_dialled_by_its_name);
    tcase_add_test(tests, a_caller_that_is_not_in_the_map_yet_redials_quietly);
    tcase_add_test(tests, a_link_comes_back_after_either_side_restarts);
    tcase_add_test(tests, a_hello_that_does_not_fit_is_refused_with_the_reason);
    tcase_add_test(tests, a_refusal_is_logged_once_on_each_side);
    tcase_add_test(tests, a_removed_node_loses_its_link_and_is_told_why);
    tcase_add_test(tests, a_second_process_under_one_identity_is_refused);
    tcase_add_test(tests, a_restarted_daemon_gets_in_though_its_old_connection_died_in_silence);
    tcase_add_test(tests, a_daemon_may_send_only_what_its_role_allows);
    tcase_add_test(tests, a_guest_reaches_a_seed_and_gets_its_answer);
    tcase_add_test(tests, a_message_to_itself_comes_in_the_next_turn);
    tcase_add_test(tests, a_turn_waits_for_the_deadline_of_the_logic);
    tcase_add_test(tests, a_link_that_is_far_behind_drops_messages_but_delivers_those_it_took);
}
