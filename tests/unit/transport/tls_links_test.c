/* Links, guests and seeds with TLS: a daemon is only what its certificate says. */
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/fake_daemon.h"
#include "tests/support/suite.h"
#include "tests/support/tls_fixture.h"

#define WORKER_1 peer_of(PEER_WORKERD, 1)
#define WORKER_2 peer_of(PEER_WORKERD, 2)
#define SEED peer_of(PEER_SEED, 0)

static const struct credential nobody;
static struct credential authority;
static const char *seed_address;

static void setup(void)
{
    tls_fixture_setup();
    authority = tls_fixture_authority();
}

static void teardown(void)
{
    fake_daemons_destroy();
    tls_fixture_teardown();
}

static struct tls_context *as_node(const char *name)
{
    return tls_fixture_context(tls_fixture_node(name, authority));
}

static struct tls_context *as_client(struct credential own)
{
    return tls_fixture_context(tls_fixture_files(authority.certificate, own));
}

static struct fake_daemon *launch(const char *name, const struct tls_context *tls)
{
    struct fake_daemon *self = fake_daemon_create(PEER_WORKERD, name, "127.0.0.1");

    self->options.tls = tls;
    self->settings.seeds = &seed_address;
    self->settings.seed_count = 1;
    fake_daemon_start(self);
    return self;
}

/* The second is the one that dials. */
static Map *introduce(struct fake_daemon *first, struct fake_daemon *second)
{
    Map *map = fake_map(2);

    fake_map_place(map, 1, first);
    fake_map_place(map, 2, second);
    first->host->connect(first->host, map, 1);
    second->host->connect(second->host, map, 2);
    return map;
}

static void ask_to_join(struct fake_daemon *guest, const char *name, const struct fake_daemon *seed)
{
    Node node = NODE__INIT;
    Join join = JOIN__INIT;

    node.name = (char *)name;
    join.node = &node;
    seed_address = seed->address.text;
    guest->host->send(guest->host, SEED, MESSAGE_JOIN, &join);
}

START_TEST(two_nodes_link_and_pass_a_large_message)
{
    struct fake_daemon *first = launch("n1", as_node("n1"));
    struct fake_daemon *second = launch("n2", as_node("n2"));
    Gossip gossip = GOSSIP__INIT;

    introduce(first, second);
    RUN_UNTIL(fake_daemon_is_linked(first, WORKER_2) && fake_daemon_is_linked(second, WORKER_1));

    gossip.n_unheard = MIB;
    gossip.unheard = memory_allocate(MIB * sizeof(*gossip.unheard));
    memset(gossip.unheard, 1, MIB * sizeof(*gossip.unheard));
    second->host->send(second->host, WORKER_1, MESSAGE_GOSSIP, &gossip);
    free(gossip.unheard);

    RUN_UNTIL(first->received[MESSAGE_GOSSIP] == 1);
    ck_assert_uint_gt(first->largest_bytes, 8 * MIB);
    ck_assert_uint_eq(second->host->backlog(second->host, WORKER_1), 0);
}
END_TEST

START_TEST(a_caller_without_its_own_node_certificate_gets_no_link)
{
    struct credential user = tls_fixture_issue(tls_fixture_terms(HOLDER_CLIENT, "n2"), authority);
    const struct {
        const struct tls_context *tls;
        const char *reason;
    } callers[] = {
        {as_node("n3"), "calls itself n2, but has the certificate of n3"},
        {as_client(user), "must show a node's certificate, but showed a client's"},
        {as_client(nobody), "must show a node's certificate, but showed none"},
        {NULL, "this port speaks only TLS"},
    };
    struct fake_daemon *first = launch("n1", as_node("n1"));

    for (size_t i = 0; i < COUNT_OF(callers); i++) {
        struct fake_daemon *second = launch("n2", callers[i].tls);

        introduce(first, second);
        RUN_UNTIL(fake_daemons_logged(callers[i].reason) >= 2);
        ck_assert_uint_eq(first->ups + second->ups, 0);
        fake_daemon_destroy(second);
    }
}
END_TEST

START_TEST(a_callee_without_its_own_node_certificate_gets_no_link)
{
    struct credential user = tls_fixture_issue(tls_fixture_terms(HOLDER_CLIENT, "n1"), authority);
    const struct {
        const struct tls_context *tls;
        const char *reason;
    } callees[] = {
        {as_node("n3"), "calls itself n1, but has the certificate of n3"},
        {as_client(user), "TLS with n1.workerd failed: its certificate is not a node's"},
        {NULL, "TLS with n1.workerd failed: it does not speak TLS"},
    };
    struct fake_daemon *second = launch("n2", as_node("n2"));

    for (size_t i = 0; i < COUNT_OF(callees); i++) {
        struct fake_daemon *first = launch("n1", callees[i].tls);

        introduce(first, second);
        RUN_UNTIL(fake_daemons_logged(callees[i].reason) > 0);
        ck_assert_uint_eq(second->ups, 0);
        fake_daemon_destroy(first);
    }
}
END_TEST

START_TEST(a_guest_may_ask_only_for_the_node_of_its_certificate)
{
    struct fake_daemon *seed = launch("n1", as_node("n1"));
    struct fake_daemon *guest = launch("n4", as_node("n4"));

    ask_to_join(launch("n2", as_node("n5")), "n2", seed);
    RUN_UNTIL(fake_daemons_logged("calls itself n2, but has the certificate of n5") > 0);

    ask_to_join(guest, "n4", seed);
    RUN_UNTIL(seed->received[MESSAGE_JOIN] > 0);
    ask_to_join(guest, "n2", seed);
    RUN_UNTIL(fake_daemons_logged("calls itself n2, but has the certificate of n4") > 0);
    ck_assert_uint_eq(seed->received[MESSAGE_JOIN], 1);
}
END_TEST

START_TEST(a_seed_that_was_removed_is_not_believed_even_on_an_open_connection)
{
    struct fake_daemon *seed = launch("n9", as_node("n9"));
    struct fake_daemon *guest = launch("n1", as_node("n1"));
    Map *map = fake_map(1);
    char *removed = "n9";

    ask_to_join(guest, "n1", seed);
    RUN_UNTIL(seed->received[MESSAGE_JOIN] == 1);
    seed->host->send(seed->host, seed->last_from, MESSAGE_MAP, map);
    RUN_UNTIL(guest->received[MESSAGE_MAP] == 1);

    map->removed = &removed;
    map->n_removed = 1;
    guest->host->connect(guest->host, map, 1);
    seed->host->send(seed->host, seed->last_from, MESSAGE_MAP, map);
    RUN_UNTIL(fake_daemons_logged("n9 has been removed from the cluster") > 0);
    ck_assert_uint_eq(guest->received[MESSAGE_MAP], 1);
}
END_TEST

static struct fake_daemon *launch_kvd(size_t client_memory_bytes)
{
    struct fake_daemon *kvd = fake_daemon_create(PEER_KVD, "n1", "127.0.0.1");

    kvd->options.tls = as_node("n1");
    kvd->options.client_memory_bytes = client_memory_bytes;
    fake_daemon_start(kvd);
    return kvd;
}

START_TEST(handshakes_that_stand_still_are_held_to_the_memory_budget)
{
    struct fake_daemon *kvd = launch_kvd(MIB);
    int sockets[16];

    for (size_t i = 0; i < COUNT_OF(sockets); i++) {
        sockets[i] = caller_connect(kvd);
        caller_write(sockets[i], bytes_of_text("\x16\x03"));
    }
    RUN_UNTIL(fake_daemons_logged("client_memory_bytes") > 0);
    for (size_t i = 0; i < COUNT_OF(sockets); i++) {
        close(sockets[i]);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_test(tests, two_nodes_link_and_pass_a_large_message);
    tcase_add_test(tests, a_caller_without_its_own_node_certificate_gets_no_link);
    tcase_add_test(tests, a_callee_without_its_own_node_certificate_gets_no_link);
    tcase_add_test(tests, a_guest_may_ask_only_for_the_node_of_its_certificate);
    tcase_add_test(tests, a_seed_that_was_removed_is_not_believed_even_on_an_open_connection);
    tcase_add_test(tests, handshakes_that_stand_still_are_held_to_the_memory_budget);
}
