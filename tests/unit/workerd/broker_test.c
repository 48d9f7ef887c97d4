/* The broker on a real Raft group, with the test in the part of a kvd. */
#include "workerd/broker.h"

#include "feed/feed.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"
#include "tests/support/trio.h"

#define KVD peer_of(PEER_KVD, 1)
#define WORKER peer_of(PEER_WORKERD, 1)

static struct arena *arena;
static struct settings settings;
static struct fake_host fake;
static struct cluster_view *cluster;
static struct broker *broker;
static struct feed feed;
static Feed *to_broker; /* the latest */

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    const Feed *frame = message;

    (void)from;
    if (type == MESSAGE_FEED && to == WORKER) {
        to_broker = message_copy(frame, arena);
    } else if (type == MESSAGE_FEED && frame->kind == FEED__KIND__OPEN) {
        feed.token = frame->token;
    } else if (type == MESSAGE_FEED) {
        feed_receive(&feed, frame);
    }
}

static void open_feed(uint64_t session)
{
    feed_release(&feed);
    feed = (struct feed){.host = &fake.host, .peer = WORKER, .session = session};

    Feed frame = feed_frame(&feed, FEED__KIND__OPEN);
    broker_receive(broker, KVD, &frame);
}

/* The view is the kvd's own, so that kvd counts as up. */
static void set_up(void)
{
    arena = arena_create();
    settings = settings_default();
    settings.lease_reads = false;
    trio_begin(settings, TRIO_NODES);

    Map *map = sample_map(1, 1, 1, arena);
    settings.cluster_name = "test";
    settings.node = *map->nodes[0];
    fake = fake_host_of(KVD);
    fake.on_send = on_send;
    cluster = cluster_view_create(&settings, &fake.host, PEER_KVD, 0, message_pack(map, arena));
    broker = broker_create(&fake.host, cluster);
    broker_lead(broker, trio_replica(trio_leader()));
    open_feed(1);
}

static void tear_down(void)
{
    feed_release(&feed);
    broker_destroy(broker);
    cluster_view_destroy(cluster);
    trio_end();
    arena_release(arena);
}

static void publish(void)
{
    FeedItem item = feed_item(FEED_ITEM__KIND__PUBLISH, TOPIC_KIND__CHANNEL, bytes_of_text("a"));

    feed_put(&feed, &item);
    feed_flush(&feed);
    broker_receive(broker, KVD, to_broker);
}

static bool is_answered_within(uint64_t duration_us)
{
    for (uint64_t end_us = trio_now_us() + duration_us; trio_now_us() < end_us;) {
        broker_work(broker);
        trio_tick();
        broker_end_turn(broker);
    }
    return feed_take(&feed, NEVER, arena) != NULL;
}

static bool loses_all(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)from;
    (void)to;
    (void)type;
    return message != NULL;
}

START_TEST(a_broker_publishes_only_once_a_majority_confirms_that_it_leads)
{
    trio_lose(loses_all);
    publish();
    ck_assert(!is_answered_within(settings.heartbeat_us));

    trio_lose(NULL);
    ck_assert(is_answered_within(3 * settings.heartbeat_us));
}
END_TEST

START_TEST(late_copies_of_an_ended_session_publish_nothing_again)
{
    publish();
    ck_assert(is_answered_within(settings.heartbeat_us));
    const Feed *late = to_broker;

    Feed end = feed_frame(&feed, FEED__KIND__END);
    broker_receive(broker, KVD, &end);
    open_feed(1);
    broker_receive(broker, KVD, late);
    ck_assert(!is_answered_within(settings.heartbeat_us));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_broker_publishes_only_once_a_majority_confirms_that_it_leads);
    tcase_add_test(tests, late_copies_of_an_ended_session_publish_nothing_again);
}
