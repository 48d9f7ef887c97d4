/* One simulated process. A turn takes no time, but a little passes before the next. */
#include "tests/sim/daemon.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "coordinatord/service.h"
#include "kvd/gateway.h"
#include "tests/sim/timer.h"
#include "workerd/worker.h"

#define TURN_GAP_MAX_US 150

/* Like systemd, the simulator kills a daemon whose orderly stop takes too long. */
#define STOP_PATIENCE_US (2 * SECOND_US)

struct daemon {
    struct port port;
    struct settings settings;
    uint32_t installed_version; /* for its next start; 0: no change */
    struct drive *drive;

    /* After a death within a turn, the logic lives on unheard until that turn ends. */
    struct logic *logic;
    bool gone;
    uint64_t plan; /* grows with each start and death, and so outdates their events */

    struct packet_queue inbox;
    struct timer timer;
    uint64_t paused_until_us;

    struct crash_point trap;
    unsigned trap_passes; /* 0: not armed */
    struct death trap_death;
    bool stopping;
    uint64_t stop_down_us;
};

static const struct daemon *current;

static void start(void *context, uint64_t plan);

static void ask_for_turn(struct daemon *self)
{
    struct timeline *timeline = self->port.around.timeline;

    timer_set(&self->timer, timeline->now_us + timeline_between(timeline, 1, TURN_GAP_MAX_US));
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
    if (self->port.running) {
        timeline_note(self->port.around.timeline, "%s is down", self->port.name);
        self->port.running = false;
        self->stopping = false;
        packet_queue_clear(&self->inbox);
        network_detach(self->port.around.network, self->port.station, death.silent);
        if (self->drive != NULL) {
            drive_crash(self->drive);
        } else {
            streams_detach(self->port.around.streams, station_node(self->port.station),
                           death.silent);
        }
    }
    if (current != self) {
        destroy_logic(self);
    }

    self->plan++;
    self->gone |= death.down_us == NEVER;
    if (!self->gone) {
        timeline_after(self->port.around.timeline, death.down_us, start, self, self->plan);
    }
}

static void pass_point(void *context, enum crash_event event, unsigned subject)
{
    struct daemon *self = context;

    if (self->port.running && self->trap_passes > 0 && self->trap.event == event &&
        self->trap.subject == subject && --self->trap_passes == 0) {
        timeline_note(self->port.around.timeline, "%s dies at %s", self->port.name,
                      self->trap.name);
        daemon_kill(self, self->trap_death);
    }
}

static void receive_message(struct daemon *self, const struct packet *packet)
{
    const struct message_kind *kind = message_kind(packet->type);

    if ((kind->senders & 1U << peer_kind(packet->from)) == 0) {
        timeline_fail(self->port.around.timeline, "%s got %s from a %s, which may not send that",
                      self->port.name, kind->name, peer_kind_name(peer_kind(packet->from)));
    }

    struct envelope envelope = {packet->from, packet->type, NULL, packet->size, arena_create()};
    envelope.body = packet_unpack(packet, envelope.arena);
    pass_point(self, CRASH_ON_RECEIVE, packet->type);
    self->logic->receive(self->logic, &envelope);
    arena_release(envelope.arena);
}

static void receive(struct daemon *self, const struct packet *packet)
{
    port_trace(&self->port, "<-", packet->from, packet);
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

    if (!self->port.running) {
        destroy_logic(self);
        return;
    }
    if (self->drive != NULL) {
        drive_work(self->drive);
    }
    timer_set(&self->timer, clocks_when(&self->port.clocks, deadline_us));
}

static void on_alarm(void *context)
{
    struct daemon *self = context;

    if (self->port.around.timeline->now_us < self->paused_until_us) {
        timer_set(&self->timer, self->paused_until_us);
    } else if (self->port.running) {
        take_turn(self);
    }
}

static struct logic *create_logic(struct daemon *self)
{
    if (self->drive == NULL) {
        streams_attach(self->port.around.streams, station_node(self->port.station), post, self);
        return gateway_create(&self->settings, &self->port.host);
    }

    struct disk *disk = memory_disk_open(drive_disk(self->drive));
    return station_kind(self->port.station) == PEER_WORKERD
               ? worker_create(&self->settings, &self->port.host, disk)
               : coordinator_service_create(&self->settings, &self->port.host, disk);
}

static void start(void *context, uint64_t plan)
{
    struct daemon *self = context;
    struct timeline *timeline = self->port.around.timeline;

    if (plan != self->plan || self->port.running || self->gone) {
        return;
    }
    timeline_note(timeline, "%s starts", self->port.name);
    self->plan++;
    if (self->installed_version != 0) {
        self->settings.newest_version = self->installed_version;
    }
    self->port.running = true;
    self->paused_until_us = 0;
    self->port.map_epoch = 0;
    self->port.is_out = false;
    clocks_reboot(&self->port.clocks);
    network_attach(self->port.around.network, self->port.station, post, self);

    current = self;
    self->logic = create_logic(self);
    current = NULL;
    if (self->port.running) {
        ask_for_turn(self);
    } else {
        destroy_logic(self);
    }
}

static void on_drive(void *context, bool failed)
{
    struct daemon *self = context;
    struct timeline *timeline = self->port.around.timeline;

    if (failed) {
        timeline_note(timeline, "%s: a flush fails", self->port.name);
        daemon_kill(self, (struct death){.down_us = timeline_between(
                                             timeline, 0, self->port.around.shape->outage_us)});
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
        .port = {.host = port_host(),
                 .around = *surroundings,
                 .station = station,
                 .arena = arena_create(),
                 .clocks = clocks_draw(timeline, shape),
                 .knows_quorum_since_us = NEVER,
                 .owner = self,
                 .post = post,
                 .pass_point = pass_point},
        .timer = timer_of(timeline, on_alarm, self),
    };
    self->settings = shape_settings(shape, station_node(station), self->port.arena);
    if (station_kind(station) == PEER_COORDINATORD) {
        self->settings.node.coordinator_address =
            (char *)shape_coordinator_address(station_node(station));
    }
    self->port.name = arena_print(self->port.arena, "%s.%s", self->settings.node.name,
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
    arena_release(self->port.arena);
    free(self);
}

const char *daemon_name(const struct daemon *self)
{
    return self->port.name;
}

bool daemon_is_running(const struct daemon *self)
{
    return self->port.running;
}

uint64_t daemon_map_epoch(const struct daemon *self)
{
    return self->port.map_epoch;
}

bool daemon_knows_it_is_out(const struct daemon *self)
{
    return self->port.is_out;
}

uint64_t daemon_knows_quorum_since_us(const struct daemon *self)
{
    return self->port.knows_quorum_since_us;
}

struct drive *daemon_drive(struct daemon *self)
{
    return self->drive;
}

const uint64_t *daemon_counters(const struct daemon *self)
{
    return self->port.host.counters;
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

void daemon_install(struct daemon *self, uint32_t newest_version)
{
    self->installed_version = newest_version;
}

void daemon_stop(struct daemon *self, uint64_t down_us)
{
    if (self->port.running) {
        self->stopping = true;
        self->stop_down_us = down_us;
        ask_for_turn(self);
        timeline_after(self->port.around.timeline, STOP_PATIENCE_US, lose_patience, self,
                       self->plan);
    }
}

void daemon_pause(struct daemon *self, uint64_t duration_us)
{
    self->paused_until_us = self->port.around.timeline->now_us + duration_us;
}

void daemon_wipe(struct daemon *self, uint64_t down_us)
{
    daemon_kill(self, (struct death){.down_us = down_us});
    self->port.saved_map = (Bytes){0};
    if (self->drive != NULL) {
        drive_replace(self->drive);
    }
}

void daemon_set_wall_error(struct daemon *self, int64_t error_us)
{
    self->port.clocks.wall_error_us = error_us;
}

void daemon_heal(struct daemon *self)
{
    self->trap_passes = 0;
    self->paused_until_us = 0;
    self->port.clocks.wall_error_us = 0;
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
