/* One simulated process. A turn takes no time, but a little passes before the next. */
#include "tests/sim/daemon.h"

#include <inttypes.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "coordinatord/service.h"
#include "kvd/gateway.h"
#include "tests/sim/alarm.h"
#include "tests/sim/clocks.h"
#include "workerd/worker.h"

#define TURN_GAP_MAX_US 150

/* Like systemd, the simulator kills a daemon whose orderly stop takes too long. */
#define STOP_PATIENCE_US (2 * SECOND_US)

struct daemon {
    struct host host;
    struct surroundings around;
    struct arena *arena;
    unsigned station;
    const char *name;
    struct settings settings;
    struct drive *drive;
    Bytes saved_map;

    /* After a death within a turn, the logic lives on unheard until that turn ends. */
    struct logic *logic;
    bool running;
    bool gone;
    uint64_t plan; /* grows with each start and death, and so outdates their events */

    struct packet_queue inbox;
    struct alarm alarm;
    uint64_t paused_until_us;
    struct clocks clocks;

    struct crash_point trap;
    unsigned trap_passes; /* 0: not armed */
    struct death trap_death;
    bool stopping;
    uint64_t stop_down_us;
};

static const struct daemon *current;

static void start(void *context, uint64_t plan);

static uint64_t now_us(struct host *host)
{
    return clocks_boot_us(&((struct daemon *)host)->clocks);
}

static uint64_t wall_us(struct host *host)
{
    return clocks_wall_us(&((struct daemon *)host)->clocks);
}

static uint64_t draw_random(struct host *host)
{
    return prng_next(&((struct daemon *)host)->around.timeline->prng);
}

static void ask_for_turn(struct daemon *self)
{
    struct timeline *timeline = self->around.timeline;

    alarm_set(&self->alarm, timeline->now_us + timeline_between(timeline, 1, TURN_GAP_MAX_US));
}

static void post(void *context, struct packet *packet)
{
    struct daemon *self = context;

    if (packet != NULL) {
        packet_queue_push(&self->inbox, packet);
    }
    ask_for_turn(self);
}

static void destroy_logic(struct daemon *self)
{
    if (self->logic != NULL) {
        self->logic->destroy(self->logic);
        self->logic = NULL;
    }
}

void daemon_kill(struct daemon *self, struct death death)
{
    if (self->running) {
        timeline_note(self->around.timeline, "%s is down", self->name);
        self->running = false;
        self->stopping = false;
        packet_queue_clear(&self->inbox);
        network_detach(self->around.network, self->station, death.silent);
        if (self->drive != NULL) {
            drive_crash(self->drive);
        } else {
            streams_detach(self->around.streams, station_node(self->station), death.silent);
        }
    }
    if (current != self) {
        destroy_logic(self);
    }

    self->plan++;
    self->gone |= death.down_us == NEVER;
    if (!self->gone) {
        timeline_after(self->around.timeline, death.down_us, start, self, self->plan);
    }
}

static void pass_point(struct daemon *self, enum crash_event event, unsigned subject)
{
    if (self->running && self->trap_passes > 0 && self->trap.event == event &&
        self->trap.subject == subject && --self->trap_passes == 0) {
        timeline_note(self->around.timeline, "%s dies at %s", self->name, self->trap.name);
        daemon_kill(self, self->trap_death);
    }
}

static void reach(struct host *host, enum step step, enum moment moment)
{
    pass_point((struct daemon *)host,
               moment == MOMENT_BEFORE ? CRASH_BEFORE_STEP : CRASH_AFTER_STEP, step);
}

static void trace_packet(const struct daemon *self, const char *arrow, peer_id peer,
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

static void send_packet(struct daemon *self, peer_id to, struct packet *packet)
{
    if (!self->running) {
        free(packet);
        return;
    }

    timeline_witness(self->around.timeline, to + self->station, packet_bytes(packet));
    trace_packet(self, "->", to, packet);
    if (peer_kind(to) == PEER_CLIENT) {
        streams_send_to_client(self->around.streams, to, packet);
    } else {
        network_send(self->around.network, self->station, to, packet);
    }
}

static void send_message(struct host *host, peer_id to, enum message_type type, const void *message)
{
    struct daemon *self = (struct daemon *)host;

    pass_point(self, CRASH_BEFORE_SEND, type);
    send_packet(self, to, packet_of_message(type, message));
    if (self->running) {
        referee_watch(self->around.referee, station_kind(self->station), type, message);
    }
    pass_point(self, CRASH_AFTER_SEND, type);
}

static void write_bytes(struct host *host, peer_id client, Bytes bytes)
{
    send_packet((struct daemon *)host, client, packet_of_bytes(bytes));
}

static void close_client(struct host *host, peer_id client)
{
    send_packet((struct daemon *)host, client, packet_of_link(client, false));
}

static void set_reading(struct host *host, peer_id client, bool reading)
{
    streams_set_reading(((struct daemon *)host)->around.streams, client, reading);
}

static size_t backlog(struct host *host, peer_id peer)
{
    const struct daemon *self = (struct daemon *)host;

    return network_backlog(self->around.network, self->station, peer);
}

static void connect_to(struct host *host, const Map *map, uint32_t own_node)
{
    struct daemon *self = (struct daemon *)host;

    if (self->running) {
        network_connect(self->around.network, self->station, map, own_node);
    }
}

/* The host promises to keep the map only if it can. A kvd without one needs a coordinator. */
static void save_map(struct host *host, Bytes map)
{
    struct daemon *self = (struct daemon *)host;
    bool may_fail = self->around.shape->fault_weights[FAULT_COORDINATORS_GONE] == 0;

    if (self->running && !(may_fail && timeline_one_in(self->around.timeline, 10))) {
        self->saved_map = arena_copy_bytes(self->arena, map);
    }
}

static Bytes load_map(struct host *host, struct arena *arena)
{
    return arena_copy_bytes(arena, ((struct daemon *)host)->saved_map);
}

static void receive_message(struct daemon *self, const struct packet *packet)
{
    const struct message_kind *kind = message_kind(packet->type);

    if ((kind->senders & 1U << peer_kind(packet->from)) == 0) {
        timeline_fail(self->around.timeline, "%s got %s from a %s, which may not send that",
                      self->name, kind->name, peer_kind_name(peer_kind(packet->from)));
    }

    struct envelope envelope = {packet->from, packet->type, NULL, packet->size, arena_create()};
    envelope.body = packet_unpack(packet, envelope.arena);
    pass_point(self, CRASH_ON_RECEIVE, packet->type);
    self->logic->receive(self->logic, &envelope);
    arena_release(envelope.arena);
}

static void receive(struct daemon *self, const struct packet *packet)
{
    trace_packet(self, "<-", packet->from, packet);
    if (packet->kind == PACKET_MESSAGE) {
        receive_message(self, packet);
    } else if (packet->kind == PACKET_BYTES) {
        self->logic->receive_bytes(self->logic, packet->from, packet_bytes(packet));
    } else {
        self->logic->link_changed(self->logic, packet->from, packet->kind == PACKET_LINK_UP);
    }
}

static void take_turn(struct daemon *self)
{
    current = self;
    while (self->inbox.first != NULL) {
        struct packet *packet = packet_queue_pop(&self->inbox);
        receive(self, packet);
        free(packet);
    }

    uint64_t deadline_us = self->logic->end_turn(self->logic);
    if (self->stopping && self->logic->stop(self->logic)) {
        daemon_kill(self, (struct death){.down_us = self->stop_down_us});
    }
    current = NULL;

    if (!self->running) {
        destroy_logic(self);
        return;
    }
    if (self->drive != NULL) {
        drive_work(self->drive);
    }
    alarm_set(&self->alarm, clocks_when(&self->clocks, deadline_us));
}

static void on_alarm(void *context)
{
    struct daemon *self = context;

    if (self->around.timeline->now_us < self->paused_until_us) {
        alarm_set(&self->alarm, self->paused_until_us);
    } else if (self->running) {
        take_turn(self);
    }
}

static struct logic *create_logic(struct daemon *self)
{
    if (self->drive == NULL) {
        streams_attach(self->around.streams, station_node(self->station), post, self);
        return gateway_create(&self->settings, &self->host);
    }

    struct disk *disk = memory_disk_open(drive_disk(self->drive));
    return station_kind(self->station) == PEER_WORKERD
               ? worker_create(&self->settings, &self->host, disk)
               : coordinator_service_create(&self->settings, &self->host, disk);
}

static void start(void *context, uint64_t plan)
{
    struct daemon *self = context;
    struct timeline *timeline = self->around.timeline;

    if (plan != self->plan || self->running || self->gone) {
        return;
    }
    timeline_note(timeline, "%s starts", self->name);
    self->plan++;
    self->running = true;
    self->paused_until_us = 0;
    clocks_reboot(&self->clocks);
    network_attach(self->around.network, self->station, post, self);

    current = self;
    self->logic = create_logic(self);
    current = NULL;
    if (self->running) {
        ask_for_turn(self);
    } else {
        destroy_logic(self);
    }
}

static void on_drive(void *context, bool failed)
{
    struct daemon *self = context;
    struct timeline *timeline = self->around.timeline;

    if (failed) {
        timeline_note(timeline, "%s: a flush fails", self->name);
        daemon_kill(self, (struct death){.down_us = timeline_between(
                                             timeline, 0, self->around.shape->outage_us)});
    } else {
        ask_for_turn(self);
    }
}

struct daemon *daemon_create(const struct surroundings *surroundings, unsigned station)
{
    struct daemon *self = memory_allocate(sizeof(*self));
    struct timeline *timeline = surroundings->timeline;
    const struct shape *shape = surroundings->shape;

    *self = (struct daemon){
        .host = {.send = send_message,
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
                 .load_map = load_map},
        .around = *surroundings,
        .arena = arena_create(),
        .station = station,
        .alarm = alarm_of(timeline, on_alarm, self),
        .clocks = clocks_draw(timeline, shape),
    };
    self->settings = shape_settings(shape, station_node(station), self->arena);
    self->name = arena_print(self->arena, "%s.%s", self->settings.node.name,
                             peer_kind_name(station_kind(station)));
    if (station_kind(station) != PEER_KVD) {
        self->drive = drive_create(timeline, shape, on_drive, self);
    }

    timeline_after(timeline, timeline_between(timeline, 0, shape->latency_us), start, self, 0);
    return self;
}

void daemon_destroy(struct daemon *self)
{
    INVARIANT(self->logic == NULL);
    if (self->drive != NULL) {
        drive_destroy(self->drive);
    }
    arena_release(self->arena);
    free(self);
}

const char *daemon_name(const struct daemon *self)
{
    return self->name;
}

bool daemon_is_running(const struct daemon *self)
{
    return self->running;
}

struct drive *daemon_drive(struct daemon *self)
{
    return self->drive;
}

const uint64_t *daemon_counters(const struct daemon *self)
{
    return self->host.counters;
}

void daemon_arm(struct daemon *self, const struct crash_point *point, unsigned passes,
                struct death death)
{
    self->trap = *point;
    self->trap_passes = passes;
    self->trap_death = death;
}

static void lose_patience(void *context, uint64_t plan)
{
    struct daemon *self = context;

    if (plan == self->plan) {
        daemon_kill(self, (struct death){.down_us = self->stop_down_us});
    }
}

void daemon_stop(struct daemon *self, uint64_t down_us)
{
    if (self->running) {
        self->stopping = true;
        self->stop_down_us = down_us;
        ask_for_turn(self);
        timeline_after(self->around.timeline, STOP_PATIENCE_US, lose_patience, self, self->plan);
    }
}

void daemon_pause(struct daemon *self, uint64_t duration_us)
{
    self->paused_until_us = self->around.timeline->now_us + duration_us;
}

void daemon_wipe(struct daemon *self, uint64_t down_us)
{
    daemon_kill(self, (struct death){.down_us = down_us});
    self->saved_map = (Bytes){0};
    if (self->drive != NULL) {
        drive_replace(self->drive);
    }
}

void daemon_set_wall_error(struct daemon *self, int64_t error_us)
{
    self->clocks.wall_error_us = error_us;
}

void daemon_heal(struct daemon *self)
{
    self->trap_passes = 0;
    self->paused_until_us = 0;
    self->clocks.wall_error_us = 0;
    if (self->stopping) {
        daemon_kill(self, (struct death){0});
    }
    if (self->drive != NULL) {
        drive_heal(self->drive);
    }
    start(self, self->plan);
    ask_for_turn(self);
}

const struct daemon *daemon_current(void)
{
    return current;
}
