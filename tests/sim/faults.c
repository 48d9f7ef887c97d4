/* The faults, a function for each. */
#include "tests/sim/faults.h"

#include <inttypes.h>

#include "base/memory.h"
#include "ring/map.h"
#include "ring/moves.h"

#define CLOCK_JUMP_US (3600 * (int64_t)SECOND_US)

/* A worker that was still unsettled after this long would have said so again. */
#define SETTLING_US (600 * MILLISECOND_US)

#define IMAGE_WAIT_US (400 * MILLISECOND_US)

enum {
    ANY_DAEMON = 1 << PEER_KVD | 1 << PEER_WORKERD | 1 << PEER_COORDINATORD,
    DAEMON_WITH_DISK = 1 << PEER_WORKERD | 1 << PEER_COORDINATORD,
};

/* Workers are struck twice as often as the others. `kinds` has a bit 1 << peer_kind for each. */
static unsigned pick_station(const struct faults *self, unsigned kinds)
{
    for (;;) {
        unsigned station = timeline_pick(self->timeline, STATIONS_MAX);
        enum peer_kind kind = station_kind(station);

        if (self->world->daemons[station] != NULL && (kinds & 1U << kind) != 0 &&
            (kind == PEER_WORKERD || timeline_one_in(self->timeline, 2))) {
            return station;
        }
    }
}

static struct daemon *pick_daemon(const struct faults *self, unsigned kinds)
{
    struct daemon *daemon = self->world->daemons[pick_station(self, kinds)];

    timeline_note(self->timeline, "  it strikes %s", daemon_name(daemon));
    return daemon;
}

/* Sets of stations have one bit for each. */
static unsigned stations_of_node(unsigned node)
{
    return ((1U << STATIONS_PER_NODE) - 1) << station_of(node, PEER_KVD);
}

static struct daemon *daemon_in(const struct faults *self, unsigned stations, unsigned station)
{
    return (stations & 1U << station) != 0 ? self->world->daemons[station] : NULL;
}

static void kill_all(const struct faults *self, unsigned stations, uint64_t longest_us)
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (daemon_in(self, stations, station) != NULL) {
            uint64_t down_us = timeline_between(self->timeline, longest_us / 2, longest_us);
            daemon_kill(self->world->daemons[station], (struct death){down_us, true});
        }
    }
}

static void crash(struct faults *self, uint64_t duration_us)
{
    daemon_kill(pick_daemon(self, ANY_DAEMON), (struct death){.down_us = duration_us});
}

static void arm_crash_point(struct faults *self, uint64_t duration_us)
{
    struct crash_point point;
    size_t count = 0;

    while (crash_point_at(count, &point)) {
        count++;
    }
    crash_point_at(timeline_pick(self->timeline, count), &point);

    struct death death = {duration_us, timeline_one_in(self->timeline, 4)};
    unsigned passes = 1 + timeline_pick(self->timeline, 2);
    timeline_note(self->timeline, "  the point is %s", point.name);
    daemon_arm(pick_daemon(self, point.daemons), &point, passes, death);
}

static void crash_node(struct faults *self, uint64_t duration_us)
{
    kill_all(self, stations_of_node(timeline_pick(self->timeline, self->world->node_count)),
             duration_us);
}

static void cut_power(struct faults *self, uint64_t duration_us)
{
    kill_all(self, ~0U, duration_us / 4);
}

static void stop(struct faults *self, uint64_t duration_us)
{
    daemon_stop(pick_daemon(self, ANY_DAEMON), duration_us);
}

static void pause_daemon(struct faults *self, uint64_t duration_us)
{
    daemon_pause(pick_daemon(self, ANY_DAEMON), duration_us);
}

/* A daemon without a map needs a coordinator to get one, so this waits until each has stored one.
 */
static void lose_coordinators(struct faults *self, uint64_t duration_us)
{
    (void)duration_us;
    if (!self->was_founded || self->has_wiped) {
        return;
    }
    for (unsigned node = 0; node < self->shape->nodes; node++) {
        if (!drive_has_flushed(
                daemon_drive(self->world->daemons[station_of(node, PEER_WORKERD)]))) {
            return;
        }
    }

    self->coordinators_gone = true;
    for (unsigned node = 0; node < self->shape->coordinators; node++) {
        daemon_kill(self->world->daemons[station_of(node, PEER_COORDINATORD)],
                    (struct death){NEVER, timeline_one_in(self->timeline, 2)});
    }
}

static bool outlives_a_loss(const Placement *placement)
{
    return placement_is_settled(placement) && placement->n_target >= SAFE_COPIES;
}

/* The map counts on a store that went back until it has planned new members in its place. */
static bool counts_on_old_image(const struct faults *self, enum peer_kind kind)
{
    const Map *map = self->world->around.map_tracker->map;
    unsigned station = self->rollbacks[kind].station;
    const Node *node = map_node_named(map, shape_node_name(station_node(station)));
    uint64_t epoch = image_rollback_in_map(self->world, station).epoch;

    if (self->rollbacks[kind].epoch == 0 || node == NULL) {
        return false;
    }
    for (size_t i = 0; i < (kind == PEER_WORKERD ? map->n_shards : 1); i++) {
        const Placement *placement = kind == PEER_WORKERD ? map->shards[i] : map->directory;
        uint64_t member = members_on_node(placement->target, placement->n_target, node->id);

        if (member != 0 && member_epoch(member) < epoch) {
            return true;
        }
    }
    return epoch <= self->rollbacks[kind].epoch;
}

/* Whether every group of this kind is whole again, and can lose any one replica. */
static bool is_rebuilt(const struct faults *self, enum peer_kind kind)
{
    const Map *map = self->world->around.map_tracker->map;

    if (map == NULL || !world_stores_are_known(self->world) || counts_on_old_image(self, kind)) {
        return false;
    }
    for (size_t shard = 0; kind == PEER_WORKERD && shard < map->n_shards; shard++) {
        if (!outlives_a_loss(map->shards[shard])) {
            return false;
        }
    }
    return kind == PEER_WORKERD || outlives_a_loss(map->directory);
}

/* In a ring that stays as it is, the same node may lose its disk again while it is rebuilt. */
static bool may_wipe(const struct faults *self, unsigned station)
{
    const struct shape *shape = self->shape;
    enum peer_kind kind = station_kind(station);
    uint64_t copies = kind == PEER_COORDINATORD ? shape->coordinators
                                                : min_u64(shape->nodes, shape->settings.replicas);

    if (self->coordinators_gone || (kind == PEER_COORDINATORD && !shape->wipes_coordinators)) {
        return false;
    }
    return kind == PEER_KVD || is_rebuilt(self, kind) ||
           (shape->ring_changes == 0 && copies >= SAFE_COPIES &&
            station_node(station) == self->wiped_nodes[kind]);
}

static void wipe(struct faults *self, uint64_t duration_us)
{
    unsigned station = pick_station(self, ANY_DAEMON);

    if (!may_wipe(self, station)) {
        station = station_of(self->wiped_nodes[station_kind(station)], station_kind(station));
    }

    struct daemon *daemon = self->world->daemons[station];
    if (daemon != NULL && may_wipe(self, station)) {
        timeline_note(self->timeline, "  it strikes %s", daemon_name(daemon));
        self->has_wiped = true;
        self->wiped_nodes[station_kind(station)] = station_node(station);
        daemon_wipe(daemon, duration_us);
    }
}

static void try_image(void *context, uint64_t down_us)
{
    struct faults *self = context;
    unsigned station = self->image.station;
    enum peer_kind kind = station_kind(station);

    if (self->image.disk == NULL) {
        return;
    }
    if (!may_wipe(self, station) || !is_rebuilt(self, kind) ||
        !image_is_known_to_be_old(&self->image, self->world)) {
        timeline_after(self->timeline, timeline_between(self->timeline, 1, IMAGE_WAIT_US),
                       try_image, self, down_us);
        return;
    }

    timeline_note(self->timeline, "FAULT: the disk of %s goes back to its image",
                  daemon_name(self->world->daemons[station]));
    self->has_wiped = true;
    self->wiped_nodes[kind] = station_node(station);
    self->rolled_back |= 1U << station;
    self->rollbacks[kind].station = station;
    self->rollbacks[kind].epoch = self->world->around.map_tracker->map->epoch;
    image_put_back(&self->image, self->world, down_us);

    /* The others must then rely on what they have stored. */
    if (timeline_one_in(self->timeline, 3)) {
        cut_power(self, down_us);
    }
}

/* The image goes back as soon as that is safe, so this fault has a schedule of its own. */
static void take_image(void *context, uint64_t unused)
{
    struct faults *self = context;

    (void)unused;
    if (self->over) {
        return;
    }
    if (self->image.disk == NULL) {
        self->image = image_take(self->world, pick_station(self, DAEMON_WITH_DISK));
        timeline_note(self->timeline, "an image is taken of the disk of %s",
                      daemon_name(self->world->daemons[self->image.station]));
        try_image(self, timeline_between(self->timeline, 0, self->shape->outage_us));
    }
    timeline_after(self->timeline, timeline_between(self->timeline, 0, self->shape->faults_us),
                   take_image, self, 0);
}

static void stick_disk(struct faults *self, uint64_t duration_us)
{
    drive_stick(daemon_drive(pick_daemon(self, DAEMON_WITH_DISK)), duration_us);
}

static void fill_disk(struct faults *self, uint64_t duration_us)
{
    drive_fill(daemon_drive(pick_daemon(self, DAEMON_WITH_DISK)), duration_us);
}

static void fail_disk(struct faults *self, uint64_t duration_us)
{
    (void)duration_us;
    drive_fail_next_flush(daemon_drive(pick_daemon(self, DAEMON_WITH_DISK)));
}

static void cut_all(const struct faults *self, unsigned senders, unsigned receivers, enum cut cut,
                    uint64_t duration_us)
{
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            if (daemon_in(self, senders, from) != NULL && daemon_in(self, receivers, to) != NULL) {
                network_cut(self->world->around.network, from, to, cut, duration_us);
            }
        }
    }
}

static enum cut pick_cut(const struct faults *self)
{
    return (enum cut)timeline_pick(self->timeline, CUT_COUNT);
}

static void separate(const struct faults *self, unsigned stations, unsigned others,
                     uint64_t duration_us)
{
    enum cut cut = pick_cut(self);

    timeline_note(self->timeline, "  stations %#x and %#x, cut of kind %d", stations, others, cut);
    cut_all(self, stations, others, cut, duration_us);
    cut_all(self, others, stations, cut, duration_us);
}

static void partition(struct faults *self, uint64_t duration_us)
{
    unsigned nodes = self->world->node_count;
    unsigned side = 0;

    for (unsigned i = 0; i < (nodes + 1) / 3 + (nodes == 5); i++) {
        side |= stations_of_node(timeline_pick(self->timeline, nodes));
    }
    separate(self, side, ~side, duration_us);
}

/* A worker that is cut off from only the other workers still hears users, and may mislead them. */
static void isolate(struct faults *self, uint64_t duration_us)
{
    unsigned station = pick_station(self, DAEMON_WITH_DISK);
    bool from_workers_only = timeline_one_in(self->timeline, 2);
    unsigned others = 0;

    for (unsigned other = 0; other < STATIONS_MAX; other++) {
        if (from_workers_only ? station_kind(other) == PEER_WORKERD
                              : !timeline_one_in(self->timeline, 3)) {
            others |= 1U << other;
        }
    }
    separate(self, 1U << station, others, duration_us);
}

static void cut_one_way(struct faults *self, uint64_t duration_us)
{
    unsigned ends[] = {1U << pick_station(self, ANY_DAEMON), 1U << pick_station(self, ANY_DAEMON)};

    if (timeline_one_in(self->timeline, 2)) {
        ends[timeline_pick(self->timeline, COUNT_OF(ends))] = ~0U;
    }
    timeline_note(self->timeline, "  from stations %#x to %#x", ends[0], ends[1]);
    cut_all(self, ends[0], ends[1], pick_cut(self), duration_us);
}

static void break_link(struct faults *self, uint64_t duration_us)
{
    unsigned station = pick_station(self, ANY_DAEMON);

    (void)duration_us;
    network_break(self->world->around.network, station, pick_station(self, DAEMON_WITH_DISK));
}

static void break_client(struct faults *self, uint64_t duration_us)
{
    (void)duration_us;
    streams_break_one(self->world->around.streams);
}

static void stall_client(struct faults *self, uint64_t duration_us)
{
    streams_stall_one(self->world->around.streams, duration_us);
}

/* An hour ahead, an hour behind, or right again. */
static void jump_clock(struct faults *self, uint64_t duration_us)
{
    int64_t error_us = ((int64_t)timeline_pick(self->timeline, 3) - 1) * CLOCK_JUMP_US;

    (void)duration_us;
    self->first_jump_us = min_u64(self->first_jump_us, self->timeline->now_us);
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (daemon_in(self, stations_of_node(self->unlucky_node), station) != NULL) {
            daemon_set_wall_error(self->world->daemons[station], error_us);
        }
    }
}

static const struct {
    const char *name;
    void (*strike)(struct faults *self, uint64_t duration_us);
} kinds[FAULT_COUNT] = {
    [FAULT_CRASH] = {"a crash", crash},
    [FAULT_CRASH_POINT] = {"a crash point", arm_crash_point},
    [FAULT_NODE_CRASH] = {"a node loses power", crash_node},
    [FAULT_POWER_CUT] = {"all nodes lose power", cut_power},
    [FAULT_STOP] = {"an orderly stop", stop},
    [FAULT_PAUSE] = {"a pause", pause_daemon},
    [FAULT_COORDINATORS_GONE] = {"all coordinators die for good", lose_coordinators},
    [FAULT_WIPE] = {"a disk is wiped", wipe},
    [FAULT_DISK_STUCK] = {"a disk hangs", stick_disk},
    [FAULT_DISK_FULL] = {"a disk is full", fill_disk},
    [FAULT_DISK_ERROR] = {"a disk fails", fail_disk},
    [FAULT_PARTITION] = {"a partition", partition},
    [FAULT_ISOLATION] = {"a daemon is cut off", isolate},
    [FAULT_ONE_WAY_CUT] = {"a one-way cut", cut_one_way},
    [FAULT_LINK_BREAK] = {"a link breaks", break_link},
    [FAULT_CLIENT_BREAK] = {"a client's connection breaks", break_client},
    [FAULT_CLIENT_STALL] = {"a client's connection stalls", stall_client},
    [FAULT_CLOCK_JUMP] = {"a wall clock jumps", jump_clock},
};

static void strike_one(void *context, uint64_t unused);

/* Some faults come in bursts, and so strike while the cluster recovers from the last. */
static void plan_next(struct faults *self)
{
    struct timeline *timeline = self->timeline;
    uint64_t longest_us = self->shape->fault_gap_us / (timeline_one_in(timeline, 3) ? 20 : 1);
    uint64_t gap_us = timeline_between(timeline, 0, longest_us);
    uint64_t commit_us = 6 * self->shape->latency_us + 2 * self->shape->flush_us;

    if (timeline_one_in(timeline, 2)) {
        timeline_after(timeline, gap_us, self->herald, self->herald_context, 0);
        gap_us += timeline_between(timeline, 0, commit_us);
    }
    timeline_after(timeline, gap_us, strike_one, self, 0);
}

static void strike_one(void *context, uint64_t unused)
{
    struct faults *self = context;
    struct timeline *timeline = self->timeline;

    (void)unused;
    if (self->over) {
        return;
    }

    size_t fault = timeline_pick_weighted(timeline, self->shape->fault_weights, FAULT_COUNT);
    uint64_t duration_us = timeline_between(timeline, 0, self->shape->outage_us);
    if (fault < FAULT_COUNT) {
        timeline_note(timeline, "FAULT: %s (%" PRIu64 " ms)", kinds[fault].name,
                      duration_us / MILLISECOND_US);
        kinds[fault].strike(self, duration_us);
    }
    plan_next(self);
}

void faults_begin(struct faults *self, struct world *world, event_handler *herald,
                  void *herald_context)
{
    *self = (struct faults){
        .world = world,
        .timeline = world->around.timeline,
        .shape = world->around.shape,
        .herald = herald,
        .herald_context = herald_context,
        .unlucky_node = timeline_pick(world->around.timeline, world->around.shape->nodes),
        .first_jump_us = NEVER,
        .was_founded = world_is_founded(world),
    };
    for (size_t kind = 0; kind < COUNT_OF(self->wiped_nodes); kind++) {
        self->wiped_nodes[kind] = self->unlucky_node;
    }

    /* Only a shape that loses disks keeps enough copies for it. */
    if (self->shape->fault_weights[FAULT_WIPE] != 0 && !timeline_one_in(self->timeline, 3)) {
        timeline_after(self->timeline,
                       timeline_between(self->timeline, 0, self->shape->faults_us / 2), take_image,
                       self, 0);
    }
    plan_next(self);
}

bool faults_spared_the_time(const struct faults *self)
{
    uint64_t settled_us =
        protocol_checker_time_unsettled_us(self->world->around.protocol_checker) + SETTLING_US;

    return self->first_jump_us == NEVER ||
           (self->shape->nodes >= 3 && self->shape->ring_changes == 0 &&
            settled_us < self->first_jump_us);
}

void faults_check_alarms(const struct faults *self)
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        struct daemon *daemon = self->world->daemons[station];

        if (daemon == NULL || daemon_drive(daemon) == NULL) {
            continue;
        }
        if (daemon_counters(daemon)[COUNTER_ROLLBACKS] > 0 &&
            (self->rolled_back & 1U << station) == 0) {
            timeline_fail(self->timeline, "false alarm: %s says that its store went back",
                          daemon_name(daemon));
        }
        if (memory_disk_diverged(drive_disk(daemon_drive(daemon))).len > 0) {
            timeline_fail(self->timeline, "false alarm: %s has set a replica aside",
                          daemon_name(daemon));
        }
    }
}

void faults_end(struct faults *self)
{
    timeline_note(self->timeline, "CALM");
    self->over = true;
    image_release(&self->image);
    faults_check_alarms(self);
    world_heal(self->world);
}
