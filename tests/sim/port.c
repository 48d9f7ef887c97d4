/* The host of one simulated daemon. */
#include "tests/sim/port.h"

#include <inttypes.h>

#include "base/memory.h"
#include "ring/admission.h"
#include "ring/map.h"

static uint64_t now_us(struct host *host)
{
    return clocks_boot_us(&((struct port *)host)->clocks);
}

static uint64_t wall_us(struct host *host)
{
    return clocks_wall_us(&((struct port *)host)->clocks);
}

static uint64_t draw_random(struct host *host)
{
    return prng_next(&((struct port *)host)->around.timeline->prng);
}

static void reach(struct host *host, enum step step, enum moment moment)
{
    struct port *self = (struct port *)host;

    self->pass_point(self->owner, moment == MOMENT_BEFORE ? CRASH_BEFORE_STEP : CRASH_AFTER_STEP,
                     step);
}

void port_trace(const struct port *self, const char *arrow, peer_id peer,
                const struct packet *packet)
{
    if (self->around.timeline->tracing) {
        struct buffer text = {0};

        packet_describe(packet, &text);
        timeline_note(self->around.timeline, "%s %s %s %" PRIu64 ": %s", self->name, arrow,
                      peer_kind_name(peer_kind(peer)), peer_number(peer), text.data);
        buffer_release(&text);
    }
}

static void send_packet(struct port *self, peer_id to, struct packet *packet)
{
    if (!self->running) {
        free(packet);
        return;
    }

    timeline_witness(self->around.timeline, to + self->station, packet_bytes(packet));
    port_trace(self, "->", to, packet);
    if (peer_kind(to) == PEER_CLIENT) {
        streams_send_to_client(self->around.streams, to, packet);
    } else {
        network_send(self->around.network, self->station, to, packet);
    }
}

static void send_message(struct host *host, peer_id to, enum message_type type, const void *message)
{
    struct port *self = (struct port *)host;
    struct packet *packet = packet_of_message(type, message);

    packet->delay_us = network_delay_of(self->around.network, type, message);
    self->pass_point(self->owner, CRASH_BEFORE_SEND, type);
    send_packet(self, to, packet);
    if (self->running) {
        protocol_checker_watch(self->around.protocol_checker, station_kind(self->station), type,
                               message);
    }
    if (self->running && type == MESSAGE_SNAPSHOT_CHUNK) {
        map_tracker_note_chunk(self->around.map_tracker, message);
    }
    self->pass_point(self->owner, CRASH_AFTER_SEND, type);
}

static void write_bytes(struct host *host, peer_id client, Bytes bytes)
{
    send_packet((struct port *)host, client, packet_of_bytes(bytes));
}

static void close_client(struct host *host, peer_id client)
{
    send_packet((struct port *)host, client, packet_of_link(client, false));
}

static void set_reading(struct host *host, peer_id client, bool reading)
{
    streams_set_reading(((struct port *)host)->around.streams, client, reading);
}

static size_t backlog(struct host *host, peer_id peer)
{
    const struct port *self = (struct port *)host;

    return network_backlog(self->around.network, self->station, peer);
}

static void connect_to(struct host *host, const Map *map, uint32_t own_node)
{
    struct port *self = (struct port *)host;

    if (!self->running) {
        return;
    }
    network_connect(self->around.network, self->station, map, own_node);
    map_tracker_note_map(self->around.map_tracker, map);
    self->map_epoch = map->epoch;
    self->knows_quorum_since_us =
        map->write_quorum == self->around.shape->write_quorum
            ? min_u64(self->knows_quorum_since_us, self->around.timeline->now_us)
            : NEVER;
    self->is_out = own_node == 0 || (station_kind(self->station) == PEER_COORDINATORD &&
                                     *map_node(map, own_node)->coordinator_address == '\0');

    /* As in the real handshake, a removed node turns new clients away. */
    if (station_kind(self->station) == PEER_KVD) {
        bool is_barred = admission_is_barred(map, shape_node_name(station_node(self->station)));
        streams_attach(self->around.streams, station_node(self->station),
                       is_barred ? NULL : self->post, self->owner);
    }
}

/* The host promises to keep the map only if it can. A kvd without one needs a coordinator. */
static void save_map(struct host *host, Bytes map)
{
    struct port *self = (struct port *)host;
    bool may_fail = self->around.shape->fault_weights[FAULT_COORDINATORS_GONE] == 0;

    if (self->running && !(may_fail && timeline_one_in(self->around.timeline, 10))) {
        self->saved_map = arena_copy_bytes(self->arena, map);
    }
}

static Bytes load_map(struct host *host, struct arena *arena)
{
    return arena_copy_bytes(arena, ((struct port *)host)->saved_map);
}

struct host port_host(void)
{
    return (struct host){.send = send_message,
                         .backlog = backlog,
                         .connect = connect_to,
                         .write = write_bytes,
                         .set_reading = set_reading,
                         .close = close_client,
                         .now_us = now_us,
                         .wall_us = wall_us,
                         .random = draw_random,
                         .reach = reach,
                         .save_map = save_map,
                         .load_map = load_map};
}
