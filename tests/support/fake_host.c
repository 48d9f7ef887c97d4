/* A host without a network. */
#include "tests/support/fake_host.h"

static void send_message(struct host *host, peer_id to, enum message_type type, const void *message)
{
    struct fake_host *self = (struct fake_host *)host;

    self->sent[type]++;
    if (self->on_send != NULL) {
        self->on_send(self->own, to, type, message);
    }
}

static size_t backlog(struct host *host, peer_id peer)
{
    (void)host;
    (void)peer;
    return 0;
}

static void connect_to_all(struct host *host, const Map *map, uint32_t own_node)
{
    (void)host;
    (void)map;
    (void)own_node;
}

static void set_reading(struct host *host, peer_id client, bool reading)
{
    (void)host;
    (void)client;
    (void)reading;
}

static uint64_t now_us(struct host *host)
{
    return ((struct fake_host *)host)->now_us;
}

static uint64_t wall_us(struct host *host)
{
    return FAKE_WALL_US + now_us(host);
}

static uint64_t draw(struct host *host)
{
    return prng_next(&((struct fake_host *)host)->prng);
}

static void reach(struct host *host, enum step step, enum moment moment)
{
    (void)host;
    (void)step;
    (void)moment;
}

static void save_map(struct host *host, Bytes map)
{
    (void)host;
    (void)map;
}

static Bytes load_map(struct host *host, struct arena *arena)
{
    (void)host;
    (void)arena;
    return bytes_of(NULL, 0);
}

struct fake_host fake_host_of(peer_id own)
{
    struct host host = {
        .send = send_message,
        .backlog = backlog,
        .connect = connect_to_all,
        .set_reading = set_reading,
        .now_us = now_us,
        .wall_us = wall_us,
        .random = draw,
        .reach = reach,
        .save_map = save_map,
        .load_map = load_map,
    };

    return (struct fake_host){.host = host, .own = own, .now_us = SECOND_US, .prng = {own}};
}
