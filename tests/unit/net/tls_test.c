/* TLS files and streams: what is loaded, who is let in, and that every byte arrives. */
#include <sys/socket.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/memory.h"
#include "net/stream.h"
#include "net/tls_session.h"
#include "tests/support/suite.h"
#include "tests/support/tls_fixture.h"

static const struct credential nobody;
static struct credential authority;
static struct tls_options node_files;
static struct tls_context *node;
static struct stream client;
static struct stream server;
static uint8_t input[STREAM_READ_MIN_BYTES];

static void setup(void)
{
    tls_fixture_setup();
    authority = tls_fixture_authority();
    node_files = tls_fixture_node("n1", authority);
    node = tls_fixture_context(node_files);
    client = server = (struct stream){.descriptor = -1};
}

static void hang_up(void)
{
    if (client.descriptor >= 0) {
        stream_close(&client);
    }
    if (server.descriptor >= 0) {
        stream_close(&server);
    }
}

static void teardown(void)
{
    hang_up();
    tls_fixture_teardown();
}

static struct tls_context *client_with(struct credential own)
{
    return tls_fixture_context(tls_fixture_files(authority.certificate, own));
}

static struct credential user(const char *name, struct credential signer)
{
    return tls_fixture_issue(tls_fixture_terms(HOLDER_CLIENT, name), signer);
}

static void open_pair(const struct tls_context *of_client, const struct tls_context *of_server)
{
    int ends[2];

    hang_up();
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    client = stream_open(ends[0]);
    server = stream_open(ends[1]);
    stream_dial_tls(&client, of_client);
    stream_accept_tls(&server, of_server);
}

static void step(struct stream *stream)
{
    size_t size = 0;

    if (stream->problem == NULL &&
        stream_read(stream, input, sizeof(input), &size) != STREAM_FAILED) {
        stream_write(stream, bytes_of(NULL, 0), &size);
    }
}

/* A handshake has three flights, and a refusal of the client's certificate is a fourth. */
static bool shake_hands(const struct tls_context *of_client, const struct tls_context *of_server)
{
    open_pair(of_client, of_server);
    for (int round = 0; round < 3; round++) {
        step(&client);
        step(&server);
    }
    return stream_identity(&client) != NULL && stream_identity(&server) != NULL;
}

static void expect_text(const char *text, const char *part)
{
    ck_assert_msg(text != NULL && strstr(text, part) != NULL, "'%s' lacks '%s'",
                  text != NULL ? text : "", part);
}

START_TEST(each_side_learns_whom_the_certificate_of_the_other_names)
{
    ck_assert(shake_hands(client_with(user("alice", authority)), node));
    ck_assert_int_eq(stream_identity(&server)->holder, TLS_CLIENT);
    ck_assert_str_eq(stream_identity(&server)->name, "alice");
    ck_assert_int_eq(stream_identity(&client)->holder, TLS_NODE);
    ck_assert_str_eq(stream_identity(&client)->name, "n1");
    ck_assert_str_eq(stream_identity(&client)->cluster, TLS_CLUSTER);

    ck_assert(shake_hands(client_with(nobody), node));
    ck_assert_int_eq(stream_identity(&server)->holder, TLS_ANONYMOUS);
}
END_TEST

START_TEST(a_client_accepts_only_a_node_of_its_authority)
{
    ck_assert(!shake_hands(client_with(nobody), client_with(user("n1", authority))));
    expect_text(client.problem, "not a node's");

    /* The authority's own certificate passes OpenSSL's checks of a chain, but names no node. */
    ck_assert(!shake_hands(client_with(nobody), client_with(authority)));
    expect_text(client.problem, "not a node's");

    struct tls_options stranger = tls_fixture_node("n1", tls_fixture_authority());
    ck_assert(!shake_hands(client_with(nobody), tls_fixture_context(stranger)));
    expect_text(client.problem, "not from an authority that is trusted");
}
END_TEST

START_TEST(a_bad_certificate_of_a_client_is_refused_and_both_sides_know_why)
{
    ck_assert(!shake_hands(client_with(user("alice", tls_fixture_authority())), node));
    expect_text(server.problem, "not from an authority that is trusted");
    expect_text(client.problem, "does not trust the authority of our certificate");

    struct certificate terms = tls_fixture_terms(HOLDER_CLIENT, "alice");
    terms.cluster = "another";
    ck_assert(!shake_hands(client_with(tls_fixture_issue(terms, authority)), node));
    expect_text(server.problem, "another cluster");
    expect_text(client.problem, "refused our certificate");

    terms = tls_fixture_terms(HOLDER_CLIENT, "alice");
    terms.valid_until = terms.valid_from + 1;
    ck_assert(!shake_hands(client_with(tls_fixture_issue(terms, authority)), node));
    expect_text(server.problem, "expired");
    expect_text(client.problem, "our certificate has expired");
}
END_TEST

START_TEST(much_data_arrives_whole_through_a_socket_that_fills)
{
    struct buffer sent = {0};
    struct buffer received = {0};
    bool was_full = false;

    for (uint32_t i = 0; i < MIB; i++) {
        buffer_append(&sent, bytes_of(&i, sizeof(i)));
    }
    ck_assert(shake_hands(client_with(nobody), node));

    for (size_t taken = 0, size = 0; received.size < sent.size;) {
        stream_write(&client, bytes_of(sent.data + taken, sent.size - taken), &size);
        taken += size;
        was_full |= stream_unsent_bytes(&client) > 0;
        ck_assert_uint_le(stream_held_bytes(&client), 65 * KIB);

        ck_assert_int_ne(stream_read(&server, input, sizeof(input), &size), STREAM_FAILED);
        buffer_append(&received, bytes_of(input, size));
    }
    ck_assert(was_full && bytes_equal(buffer_bytes(&sent), buffer_bytes(&received)));
    ck_assert_uint_eq(stream_held_bytes(&client) + stream_held_bytes(&server), 0);
    buffer_release(&sent);
    buffer_release(&received);
}
END_TEST

START_TEST(one_read_takes_many_records_and_the_end_that_came_with_them)
{
    size_t size = 0;

    ck_assert(shake_hands(client_with(nobody), node));
    for (int i = 0; i < 100; i++) {
        stream_write(&client, bytes_of_text("abc"), &size);
    }
    stream_end(&client);

    ck_assert_int_eq(stream_read(&server, input, sizeof(input), &size), STREAM_MOVED);
    ck_assert_uint_eq(size, 300);
    ck_assert(stream_has_ended(&server));
    ck_assert_int_eq(stream_read(&server, input, sizeof(input), &size), STREAM_ENDED);

    ck_assert_int_eq(stream_write(&server, bytes_of_text("reply"), &size), STREAM_MOVED);
    ck_assert_int_eq(stream_read(&client, input, sizeof(input), &size), STREAM_MOVED);
    ck_assert_mem_eq(input, "reply", size);
}
END_TEST

START_TEST(a_long_connection_changes_its_key_and_goes_on)
{
    size_t key_changes = 0;
    size_t usual_bytes = 0;

    ck_assert(shake_hands(client_with(nobody), node));
    for (uint32_t i = 0; i < 70000; i++) {
        size_t size = 0;

        tls_session_encrypt(client.session, bytes_of(&i, sizeof(i)));
        Bytes records = tls_session_output(client.session);
        usual_bytes = i == 0 ? records.len : usual_bytes;
        key_changes += records.len > usual_bytes;

        if (tls_session_decrypt(server.session, records, input, &size) != NULL ||
            !bytes_equal(bytes_of(input, size), bytes_of(&i, sizeof(i)))) {
            ck_abort_msg("record %u did not arrive", i);
        }
        tls_session_drop_output(client.session, records.len);
    }
    ck_assert_uint_eq(key_changes, 1);
}
END_TEST

START_TEST(a_changed_byte_fails_the_stream)
{
    size_t size = 0;

    ck_assert(shake_hands(client_with(nobody), node));
    tls_session_encrypt(client.session, bytes_of_text("pay 100"));
    Bytes records = tls_session_output(client.session);
    records.data[records.len / 2] ^= 1;
    stream_write(&client, bytes_of(NULL, 0), &size);

    ck_assert_int_eq(stream_read(&server, input, sizeof(input), &size), STREAM_FAILED);
    ck_assert(server.tls_failed);
}
END_TEST

START_TEST(a_write_to_a_closed_socket_fails_without_a_signal)
{
    size_t size = 0;

    ck_assert(shake_hands(client_with(nobody), node));
    stream_close(&server);
    ck_assert_int_eq(stream_write(&client, bytes_of_text("hello"), &size), STREAM_FAILED);
    ck_assert(!client.tls_failed);
}
END_TEST

static void expect_bad_files(struct tls_options options, const char *part)
{
    struct error error;

    ck_assert_ptr_null(tls_context_create(&options, &error));
    expect_text(error.text, part);
}

START_TEST(wrong_files_are_named_with_what_is_wrong)
{
    struct tls_options other = tls_fixture_node("n2", tls_fixture_authority());
    struct tls_options options = node_files;

    options.key = other.key;
    expect_bad_files(options, "is not the key of the certificate");
    options.key = node_files.certificate;
    expect_bad_files(options, "expected a private key");

    options = node_files;
    options.authority = other.authority;
    expect_bad_files(options, "is not valid under the authority");
    options.authority = node_files.certificate;
    expect_bad_files(options, "is not an authority's");
    options.authority = node_files.key;
    expect_bad_files(options, "expected a certificate");

    options = node_files;
    options.node_name = "n2";
    expect_bad_files(options, "is for node n1 of cluster test, but this is n2");

    options = tls_fixture_files(authority.certificate, user("n1", authority));
    options.cluster_name = TLS_CLUSTER;
    options.node_name = "n1";
    expect_bad_files(options, "is not a node's certificate");
}
END_TEST

START_TEST(a_file_that_is_half_written_leaves_the_old_ones_in_use)
{
    struct buffer text = {0};
    struct error error;

    buffer_print(&text, "%s%.200s", authority.certificate, tls_fixture_authority().certificate);
    tls_fixture_write(node_files.authority, (const char *)text.data);
    buffer_release(&text);

    ck_assert(!tls_context_reload(node, &error));
    expect_text(error.text, "certificate 2 is damaged or cut short");
    ck_assert(shake_hands(client_with(user("alice", authority)), node));
}
END_TEST

START_TEST(a_dropped_authority_ends_the_trust_in_what_it_signed)
{
    struct credential old = tls_fixture_authority();
    struct tls_context *alice = client_with(user("alice", old));
    struct buffer both = {0};
    struct error error;

    buffer_print(&both, "%s%s", old.certificate, authority.certificate);
    tls_fixture_write(node_files.authority, (const char *)both.data);
    buffer_release(&both);
    ck_assert(tls_context_reload(node, &error) && shake_hands(alice, node));
    ck_assert(tls_context_reload(node, &error));
    ck_assert_ptr_null(stream_review(&server));

    /* One handshake is complete and one is under way when the authority goes. */
    struct stream earlier = server;
    server = (struct stream){.descriptor = -1};
    open_pair(alice, node);
    step(&client);
    step(&server);
    tls_fixture_write(node_files.authority, authority.certificate);
    ck_assert(tls_context_reload(node, &error));
    step(&client);
    step(&server);

    expect_text(stream_review(&earlier), "no longer trusted");
    expect_text(server.problem, "no longer trusted");
    stream_close(&earlier);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_test(tests, each_side_learns_whom_the_certificate_of_the_other_names);
    tcase_add_test(tests, a_client_accepts_only_a_node_of_its_authority);
    tcase_add_test(tests, a_bad_certificate_of_a_client_is_refused_and_both_sides_know_why);
    tcase_add_test(tests, much_data_arrives_whole_through_a_socket_that_fills);
    tcase_add_test(tests, one_read_takes_many_records_and_the_end_that_came_with_them);
    tcase_add_test(tests, a_long_connection_changes_its_key_and_goes_on);
    tcase_add_test(tests, a_changed_byte_fails_the_stream);
    tcase_add_test(tests, a_write_to_a_closed_socket_fails_without_a_signal);
    tcase_add_test(tests, wrong_files_are_named_with_what_is_wrong);
    tcase_add_test(tests, a_file_that_is_half_written_leaves_the_old_ones_in_use);
    tcase_add_test(tests, a_dropped_authority_ends_the_trust_in_what_it_signed);
}
