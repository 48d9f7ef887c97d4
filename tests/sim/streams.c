/* Clients' connections to kvd, each as two queues. */
#include "tests/sim/streams.h"

#include "base/invariant.h"
#include "base/memory.h"

struct lane {
    struct stream *stream;
    packet_receiver *receiver; /* NULL once this end is gone */
    void *context;

    struct packet_queue packets;
    size_t arrived; /* the first so many wait only for the receiver to read */
    size_t delivered_bytes;
    bool held;
    uint64_t last_arrival_us;
};

struct stream {
    struct streams *streams;
    peer_id name;
    unsigned node;
    bool broken; /* nothing more can be sent */
    struct lane to_kvd;
    struct lane to_client;
    stream_tap *tap;
    void *tap_context;
};

struct listener {
    packet_receiver *receiver;
    void *context;
};

struct streams {
    struct timeline *timeline;
    const struct shape *shape;
    struct arena *arena;
    struct listener listeners[SHAPE_NODES_MAX];
    struct stream **all;
    size_t count;
};

struct streams *streams_create(struct timeline *timeline, const struct shape *shape)
{
    struct streams *self = memory_allocate(sizeof(*self));

    *self = (struct streams){.timeline = timeline, .shape = shape, .arena = arena_create()};
    return self;
}

void streams_destroy(struct streams *self)
{
    for (size_t i = 0; i < self->count; i++) {
        packet_queue_clear(&self->all[i]->to_kvd.packets);
        packet_queue_clear(&self->all[i]->to_client.packets);
    }
    arena_release(self->arena);
    free(self);
}

static struct stream *find(const struct streams *self, peer_id client)
{
    INVARIANT(client >= 1 && client <= self->count);
    return self->all[client - 1];
}

static void deliver(void *context, uint64_t newly_arrived)
{
    struct lane *lane = context;

    lane->arrived += newly_arrived;
    while (lane->arrived > 0 && !lane->held) {
        struct packet *packet = packet_queue_pop(&lane->packets);
        packet_receiver *receiver = lane->receiver;

        lane->arrived--;
        if (packet->kind == PACKET_LINK_DOWN) {
            lane->receiver = NULL;
        }
        if (receiver != NULL) {
            lane->delivered_bytes += packet->size;
            receiver(lane->context, packet);
        } else {
            free(packet);
        }
    }
}

static void push(struct lane *lane, struct packet *packet)
{
    struct streams *self = lane->stream->streams;
    struct timeline *timeline = self->timeline;
    uint64_t latency_us =
        timeline_between(timeline, self->shape->latency_us / 4, self->shape->latency_us);

    packet->from = lane->stream->name;
    packet_queue_push(&lane->packets, packet);
    lane->last_arrival_us = max_u64(lane->last_arrival_us, timeline->now_us + latency_us);
    timeline_after(timeline, lane->last_arrival_us - timeline->now_us, deliver, lane, 1);
}

/* What is already under way still arrives: so kvd may get a request from a client that has left. */
static void shut(struct stream *stream)
{
    if (!stream->broken) {
        stream->broken = true;
        stream->to_kvd.held = false;
        push(&stream->to_kvd, packet_of_link(stream->name, false));
        push(&stream->to_client, packet_of_link(stream->name, false));
    }
}

void streams_attach(struct streams *self, unsigned node, packet_receiver *receiver, void *context)
{
    self->listeners[node] = (struct listener){receiver, context};
}

void streams_detach(struct streams *self, unsigned node, bool silently)
{
    self->listeners[node] = (struct listener){0};
    for (size_t i = 0; i < self->count; i++) {
        if (self->all[i]->node == node) {
            self->all[i]->to_kvd.receiver = NULL;
            if (!silently) {
                shut(self->all[i]);
            }
        }
    }
}

peer_id streams_dial(struct streams *self, unsigned node, packet_receiver *receiver, void *context)
{
    struct stream *stream = arena_allocate(self->arena, sizeof(*stream));
    struct listener kvd = self->listeners[node];

    ARENA_APPEND(self->arena, self->all, self->count, stream);
    *stream = (struct stream){
        .streams = self,
        .name = peer_of(PEER_CLIENT, self->count),
        .node = node,
        .to_kvd = {.stream = stream, .receiver = kvd.receiver, .context = kvd.context},
        .to_client = {.stream = stream, .receiver = receiver, .context = context},
    };

    if (kvd.receiver != NULL) {
        push(&stream->to_client, packet_of_link(stream->name, true));
    } else {
        shut(stream);
    }
    return stream->name;
}

static void send_on(struct lane *lane, struct packet *packet)
{
    if (packet->kind == PACKET_LINK_DOWN) {
        shut(lane->stream);
    }
    if (lane->stream->broken) {
        free(packet);
    } else {
        push(lane, packet);
    }
}

void streams_send_to_kvd(struct streams *self, peer_id client, struct packet *packet)
{
    struct stream *stream = find(self, client);

    if (packet->kind == PACKET_LINK_DOWN) {
        stream->to_client.receiver = NULL;
    }
    if (stream->to_kvd.receiver == NULL && self->listeners[stream->node].receiver != NULL) {
        shut(stream);
    }
    send_on(&stream->to_kvd, packet);
}

void streams_send_to_client(struct streams *self, peer_id client, struct packet *packet)
{
    struct stream *stream = find(self, client);

    if (stream->tap != NULL && packet->kind == PACKET_BYTES) {
        stream->tap(stream->tap_context, packet_bytes(packet));
    }
    send_on(&stream->to_client, packet);
}

void streams_tap(struct streams *self, peer_id client, stream_tap *tap, void *context)
{
    struct stream *stream = find(self, client);

    stream->tap = tap;
    stream->tap_context = context;
}

size_t streams_bytes_delivered(const struct streams *self, peer_id client)
{
    return find(self, client)->to_kvd.delivered_bytes;
}

void streams_set_reading(struct streams *self, peer_id client, bool reading)
{
    struct stream *stream = find(self, client);

    stream->to_kvd.held = !reading && !stream->broken;
    timeline_after(self->timeline, 0, deliver, &stream->to_kvd, 0);
}

/* NULL if none is open. */
static struct stream *pick_open(struct streams *self)
{
    struct stream *chosen = NULL;
    uint64_t seen = 0;

    for (size_t i = 0; i < self->count; i++) {
        if (!self->all[i]->broken && timeline_one_in(self->timeline, ++seen)) {
            chosen = self->all[i];
        }
    }
    return chosen;
}

void streams_break_one(struct streams *self)
{
    struct stream *stream = pick_open(self);

    if (stream != NULL) {
        shut(stream);
    }
}

void streams_stall_one(struct streams *self, uint64_t duration_us)
{
    struct stream *stream = pick_open(self);

    if (stream != NULL) {
        struct lane *lane =
            timeline_one_in(self->timeline, 2) ? &stream->to_kvd : &stream->to_client;
        lane->last_arrival_us =
            max_u64(lane->last_arrival_us, self->timeline->now_us + duration_us);
    }
}

void streams_heal(struct streams *self)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->all[i]->to_kvd.receiver == NULL) {
            shut(self->all[i]);
        }
    }
}
