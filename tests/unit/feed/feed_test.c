/* Two ends of a feed, over a network that loses, repeats and reorders. */
#include "feed/feed.h"

#include "tests/support/fake_host.h"
#include "tests/support/suite.h"

enum {
    IN_FLIGHT_MAX = 64,
    ITEMS = 300,
};

static struct fake_host hosts[2];
static struct feed ends[2];
static struct prng prng;

static struct flight {
    size_t to;
    Feed *frame;
    struct arena *arena;
} in_flight[IN_FLIGHT_MAX];

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    struct flight *flight = &in_flight[prng_next(&prng) % IN_FLIGHT_MAX];

    (void)from;
    (void)type;
    arena_release(flight->arena);
    flight->arena = arena_create();
    flight->frame = message_copy(message, flight->arena);
    flight->to = to;
}

/* A frame stays where it is, and so may come again much later. */
static void pass_some_time(void)
{
    for (size_t end = 0; end < 2; end++) {
        hosts[end].now_us += 10 * MILLISECOND_US;
        feed_flush(&ends[end]);
    }
    for (int i = 0; i < IN_FLIGHT_MAX / 4; i++) {
        const struct flight *flight = &in_flight[prng_next(&prng) % IN_FLIGHT_MAX];

        if (flight->frame != NULL) {
            feed_receive(&ends[flight->to], flight->frame);
        }
    }
}

static Bytes payload_of(uint64_t number, struct arena *arena)
{
    size_t size = number % 100 == 7 ? 600 * KIB : number % 50;

    return bytes_of(memset(arena_allocate(arena, size), (int)number, size), size);
}

static void put_number(struct feed *end, uint64_t number, struct arena *arena)
{
    FeedItem item = feed_item(FEED_ITEM__KIND__MESSAGE, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));

    item.number = number;
    item.payload = payload_of(number, arena);
    feed_put(end, &item);
}

START_TEST(items_arrive_once_and_in_order_and_then_the_feed_falls_silent)
{
    uint64_t put[2] = {0};
    uint64_t taken[2] = {0};

    prng = (struct prng){(uint64_t)_i};
    for (size_t end = 0; end < 2; end++) {
        hosts[end] = fake_host_of(end);
        hosts[end].on_send = on_send;
        ends[end] = (struct feed){.host = &hosts[end].host, .peer = 1 - end};
    }

    while (taken[0] + taken[1] < 2 * (uint64_t)ITEMS ||
           feed_backlog(&ends[0]) + feed_backlog(&ends[1]) > 0) {
        struct arena *arena = arena_create();
        size_t end = prng_next(&prng) % 2;

        if (put[end] < ITEMS) {
            put_number(&ends[end], put[end]++, arena);
        }
        pass_some_time();
        for (const FeedItem *item; (item = feed_take(&ends[end], NEVER, arena)) != NULL;) {
            ck_assert(item->number == taken[end] &&
                      bytes_equal(item->payload, payload_of(taken[end], arena)));
            taken[end]++;
        }
        arena_release(arena);
    }

    for (size_t end = 0; end < 2; end++) {
        hosts[end].now_us += SECOND_US;
        ck_assert_uint_eq(feed_flush(&ends[end]), NEVER);
        ck_assert_uint_eq(ends[end].output.size + ends[end].input.size, 0);
        feed_release(&ends[end]);
    }
    for (size_t i = 0; i < IN_FLIGHT_MAX; i++) {
        arena_release(in_flight[i].arena);
        in_flight[i] = (struct flight){0};
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, items_arrive_once_and_in_order_and_then_the_feed_falls_silent, 1, 4);
}
