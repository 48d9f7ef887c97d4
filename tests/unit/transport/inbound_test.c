/* Clients and strangers on a daemon's port, over real loopback sockets. */
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"
#include "net/frame.h"
#include "tests/support/fake_daemon.h"
#include "tests/support/suite.h"

enum {
    LENGTH_OFFSET = 4
};

static const Request request = REQUEST__INIT;
static const Reply reply = REPLY__INIT;
static struct fake_daemon *kvd;

static void create_kvd(void)
{
    kvd = fake_daemon_create(PEER_KVD, "n1", "127.0.0.1");
}

/* Returns the client's name. */
static peer_id check_is_served(int client)
{
    size_t before = kvd->received[MESSAGE_REQUEST];

    caller_send(client, MESSAGE_REQUEST, &request);
    RUN_UNTIL(kvd->received[MESSAGE_REQUEST] > before);
    kvd->host->send(kvd->host, kvd->last_from, MESSAGE_REPLY, &reply);
    caller_expect(client, MESSAGE_REPLY);
    return kvd->last_from;
}

static void send_header(int socket, enum message_type type, uint32_t payload_bytes)
{
    uint8_t header[FRAME_HEADER_BYTES] = {FRAME_MAGIC, 0, 0, (uint8_t)type};

    bytes_write_u32(header + LENGTH_OFFSET, payload_bytes);
    caller_write(socket, bytes_of(header, sizeof(header)));
}

static void expect_text(int socket, const char *expected)
{
    char text[ERROR_TEXT_BYTES] = "";

    ck_assert(caller_read(socket, (uint8_t *)text, strlen(expected)));
    ck_assert_str_eq(text, expected);
}

START_TEST(the_first_byte_tells_resp_from_frames)
{
    fake_daemon_start(kvd);
    check_is_served(caller_connect_as_client(kvd));
    ck_assert_uint_eq(kvd->raw_input.size, 0);

    int socket = caller_connect(kvd);
    caller_write(socket, bytes_of_text("QUIT\r\n"));
    RUN_UNTIL(bytes_equal(buffer_bytes(&kvd->raw_input), bytes_of_text("QUIT\r\n")));

    kvd->host->write(kvd->host, kvd->last_from, bytes_of_text("+OK\r\n"));
    kvd->host->close(kvd->host, kvd->last_from);
    expect_text(socket, "+OK\r\n");
    caller_expect_end(socket);
    RUN_UNTIL(kvd->downs == 1);
}
END_TEST

START_TEST(a_frame_may_come_a_byte_at_a_time)
{
    struct buffer frames = {0};
    Request numbered = REQUEST__INIT;

    fake_daemon_start(kvd);
    int client = caller_connect_as_client(kvd);
    for (numbered.call = 1; numbered.call <= 3; numbered.call++) {
        frame_append(&frames, MESSAGE_REQUEST, &numbered);
    }
    for (size_t i = 0; i < frames.size; i++) {
        caller_write(client, bytes_of(frames.data + i, 1));
        fake_daemons_run();
    }

    RUN_UNTIL(kvd->received[MESSAGE_REQUEST] == 3);
    check_is_served(client);
    buffer_release(&frames);
}
END_TEST

START_TEST(bad_input_closes_only_its_own_connection)
{
    fake_daemon_start(kvd);
    int bystander = caller_connect_as_client(kvd);

    int socket = caller_connect_as_client(kvd);
    caller_write(socket, bytes_of_text("x"));
    caller_expect_refusal(socket, "not a Ringvote frame");

    socket = caller_connect_as_client(kvd);
    send_header(socket, MESSAGE_REQUEST, MESSAGE_CLIENT_MAX_BYTES + 1);
    caller_expect_refusal(socket, "past the limit");

    socket = caller_connect_as_client(kvd);
    send_header(socket, MESSAGE_REQUEST, 0);
    caller_expect_refusal(socket, "wrong checksum");

    socket = caller_connect_as_client(kvd);
    send_header(socket, MESSAGE_MAP, 0);
    caller_expect_refusal(socket, "a client may not send MAP");

    socket = caller_connect(kvd);
    caller_send(socket, MESSAGE_REQUEST, &request);
    caller_expect_refusal(socket, "REQUEST came before HELLO");

    socket = caller_connect(kvd);
    send_header(socket, MESSAGE_HELLO, MIB);
    caller_expect_refusal(socket, "past the limit");

    socket = caller_connect(fake_daemon_launch(PEER_WORKERD, "n1"));
    caller_write(socket, bytes_of_text("PING\r\n"));
    caller_expect_refusal(socket, "not a Ringvote frame");

    ck_assert_uint_eq(kvd->received[MESSAGE_REQUEST], 0);
    check_is_served(bystander);
}
END_TEST

START_TEST(frames_are_held_back_while_reading_is_off)
{
    struct buffer frames = {0};

    fake_daemon_start(kvd);
    int client = caller_connect_as_client(kvd);
    for (int i = 0; i < 3; i++) {
        frame_append(&frames, MESSAGE_REQUEST, &request);
    }
    kvd->pauses_clients = true;
    caller_write(client, buffer_bytes(&frames));

    for (size_t count = 1; count <= 3; count++) {
        RUN_UNTIL(kvd->received[MESSAGE_REQUEST] >= count);
        fake_daemons_run();
        ck_assert_uint_eq(kvd->received[MESSAGE_REQUEST], count);
        kvd->host->set_reading(kvd->host, kvd->last_from, true);
    }
    buffer_release(&frames);
}
END_TEST

START_TEST(a_client_that_half_closes_gets_its_replies)
{
    fake_daemon_start(kvd);
    int client = caller_connect_as_client(kvd);
    caller_send(client, MESSAGE_REQUEST, &request);
    caller_send(client, MESSAGE_REQUEST, &request);
    shutdown(client, SHUT_WR);
    RUN_UNTIL(kvd->received[MESSAGE_REQUEST] == 2);

    for (int i = 0; i < 2; i++) {
        fake_daemons_run();
        fake_daemons_run();
        kvd->host->send(kvd->host, kvd->last_from, MESSAGE_REPLY, &reply);
        caller_expect(client, MESSAGE_REPLY);
    }
    caller_expect_end(client);
}
END_TEST

START_TEST(the_logic_hears_when_a_resp_client_stops_sending)
{
    fake_daemon_start(kvd);
    int socket = caller_connect(kvd);
    caller_write(socket, bytes_of_text("PING\r\n"));
    shutdown(socket, SHUT_WR);
    RUN_UNTIL(kvd->raw_input_ended);

    kvd->host->write(kvd->host, kvd->last_from, bytes_of_text("+PONG\r\n"));
    kvd->host->close(kvd->host, kvd->last_from);
    expect_text(socket, "+PONG\r\n");
    caller_expect_end(socket);
}
END_TEST

START_TEST(a_resp_client_that_has_left_is_closed_even_if_the_logic_never_does)
{
    kvd->settings.request_timeout_us = MILLISECOND_US;
    fake_daemon_start(kvd);
    int socket = caller_connect(kvd);
    caller_write(socket, bytes_of_text("PI"));
    shutdown(socket, SHUT_WR);

    caller_expect_end(socket);
}
END_TEST

START_TEST(a_client_that_stops_reading_is_closed_at_the_memory_limit)
{
    Bytes block = bytes_of(memory_zeroed(MIB, 1), MIB);

    kvd->options.client_memory_bytes = 4 * MIB;
    fake_daemon_start(kvd);
    int bystander = caller_connect_as_client(kvd);
    peer_id hoarder = check_is_served(caller_connect_as_client(kvd));

    while (kvd->downs == 0) {
        kvd->host->write(kvd->host, hoarder, block);
        ck_assert_uint_le(kvd->host->backlog(kvd->host, hoarder), 4 * MIB);
        check_is_served(bystander);
    }
    ck_assert_uint_eq(fake_daemons_logged("client_memory_bytes"), 1);
    free(block.data);
}
END_TEST

START_TEST(unfinished_frames_count_by_what_has_come_and_the_oldest_goes_first)
{
    Bytes part = bytes_of(memory_zeroed(3 * MIB, 1), 3 * MIB);
    int clients[2];

    kvd->options.client_memory_bytes = 4 * MIB;
    fake_daemon_start(kvd);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = caller_connect_as_client(kvd);
        send_header(clients[i], MESSAGE_REQUEST, MESSAGE_CLIENT_MAX_BYTES);
    }
    check_is_served(caller_connect_as_client(kvd));
    ck_assert_uint_eq(kvd->downs, 0);

    caller_write(clients[0], part);
    for (size_t turn = 0; turn < part.len / KIB; turn++) {
        socket_host_turn(kvd->socket_host, 0);
    }
    caller_write(clients[1], part);
    caller_expect_end(clients[0]);
    check_is_served(caller_connect_as_client(kvd));
    ck_assert_uint_eq(kvd->downs, 1);
    free(part.data);
}
END_TEST

START_TEST(silent_connections_make_room_for_a_client)
{
    kvd->options.max_descriptors = 48;
    fake_daemon_start(kvd);
    int earlier = caller_connect_as_client(kvd);
    int oldest = caller_connect(kvd);
    for (int i = 0; i < 100; i++) {
        caller_connect(kvd);
    }

    check_is_served(caller_connect_as_client(kvd));
    check_is_served(earlier);
    caller_expect_end(oldest);
}
END_TEST

START_TEST(one_client_too_many_is_told_so_in_its_own_protocol)
{
    Hello hello = HELLO__INIT;

    kvd->options.max_clients = 1;
    fake_daemon_start(kvd);
    int only = caller_connect_as_client(kvd);

    int socket = caller_connect(kvd);
    caller_write(socket, bytes_of_text("PING\r\n"));
    expect_text(socket, "-ERR max number of clients reached\r\n");
    caller_expect_end(socket);

    socket = caller_connect(kvd);
    hello.protocol_version = PROTOCOL_VERSION;
    caller_send(socket, MESSAGE_HELLO, &hello);
    caller_expect_refusal(socket, "max number of clients reached");

    close(only);
    RUN_UNTIL(kvd->downs == 1);
    check_is_served(caller_connect_as_client(kvd));
}
END_TEST

START_TEST(running_out_of_descriptors_does_not_spin_the_loop)
{
    struct rlimit plenty;

    fake_daemon_start(kvd);
    int socket = caller_connect(kvd);
    caller_write(socket, bytes_of_text("PING\r\n"));

    getrlimit(RLIMIT_NOFILE, &plenty);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, plenty.rlim_max});
    for (uint64_t end_us = loop_now_us() + 50 * MILLISECOND_US; loop_now_us() < end_us;) {
        socket_host_turn(kvd->socket_host, end_us);
    }
    setrlimit(RLIMIT_NOFILE, &plenty);

    ck_assert_uint_le(kvd->turns, 10);
    RUN_UNTIL(kvd->raw_input.size > 0);
}
END_TEST

START_TEST(nothing_that_waited_through_a_stall_is_read_or_written)
{
    kvd->stall_limit_us = 500 * MILLISECOND_US;
    fake_daemon_start(kvd);
    int client = caller_connect_as_client(kvd);
    int listening = caller_connect_as_client(kvd);
    kvd->host->send(kvd->host, check_is_served(listening), MESSAGE_REPLY, &reply);

    int waiting = caller_connect(kvd);
    caller_write(waiting, bytes_of_text("PING\r\n"));
    caller_send(client, MESSAGE_REQUEST, &request);
    while (!loop_has_stalled(kvd->options.loop)) {
        usleep(MILLISECOND_US);
    }
    socket_host_flush(kvd->socket_host);

    caller_expect_end(client);
    caller_expect_end(listening);
    caller_expect_end(waiting);
    ck_assert_uint_eq(kvd->received[MESSAGE_REQUEST], 1);
    ck_assert_uint_eq(kvd->raw_input.size, 0);
    check_is_served(caller_connect_as_client(kvd));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, create_kvd, fake_daemons_destroy);
    tcase_add_test(tests, the_first_byte_tells_resp_from_frames);
    tcase_add_test(tests, a_frame_may_come_a_byte_at_a_time);
    tcase_add_test(tests, bad_input_closes_only_its_own_connection);
    tcase_add_test(tests, frames_are_held_back_while_reading_is_off);
    tcase_add_test(tests, a_client_that_half_closes_gets_its_replies);
    tcase_add_test(tests, the_logic_hears_when_a_resp_client_stops_sending);
    tcase_add_test(tests, a_resp_client_that_has_left_is_closed_even_if_the_logic_never_does);
    tcase_add_test(tests, a_client_that_stops_reading_is_closed_at_the_memory_limit);
    tcase_add_test(tests, unfinished_frames_count_by_what_has_come_and_the_oldest_goes_first);
    tcase_add_test(tests, silent_connections_make_room_for_a_client);
    tcase_add_test(tests, one_client_too_many_is_told_so_in_its_own_protocol);
    tcase_add_test(tests, running_out_of_descriptors_does_not_spin_the_loop);
    tcase_add_test(tests, nothing_that_waited_through_a_stall_is_read_or_written);
}
