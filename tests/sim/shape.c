/* Draws a run's shape. Each seed leaves out many kinds of fault, so that the rest strike often
 * enough to meet each other. */
#include "tests/sim/shape.h"

#include <inttypes.h>

#include "base/memory.h"

enum {
    LONG_RUN_ODDS = 100,
    LONG_RUN_FACTOR = 8,
    JOBS_PER_RUN = 30,

    /* Such runs cost about twice as much as the others. */
    CHANGING_RING_ODDS = 10,
    RING_CHANGES_MAX = 12,

    SCRIPTS_PER_RUN = 30,
    RAISED_QUORUM_ODDS = 8,
    VALUES_PER_TRANSACTION = 3,

    /* Either way: leases allow for one clock to be a ninth faster than another. */
    DRIFT_MAX_PPM = 50000,
};

static const char *const node_names[SHAPE_NODES_MAX] = {"n1", "n2", "n3", "n4", "n5"};
static const char *const coordinator_addresses[SHAPE_NODES_MAX] = {"n1:3", "n2:3", "n3:3", "n4:3",
                                                                   "n5:3"};

static void draw_cluster(struct shape *self, struct timeline *timeline)
{
    static const unsigned sizes[] = {1, 2, 3, 3, 3, 3, 3, 3, 3, 4, 4, 5};

    self->nodes = sizes[timeline_pick(timeline, COUNT_OF(sizes))];
    self->coordinators = self->nodes >= 3 && timeline_one_in(timeline, 2) ? 3 : 1;

    struct settings *settings = &self->settings;
    *settings = settings_default();
    settings->cluster_name = "simulated";
    settings->founders = node_names;
    settings->founder_count = self->nodes;
    settings->seeds = coordinator_addresses;
    settings->seed_count = self->coordinators;
    settings->shards =
        timeline_one_in(timeline, 20) ? 1 : 2 + timeline_pick(timeline, SHAPE_SHARDS_MAX - 1);
    if (timeline_one_in(timeline, 6)) {
        settings->replicas = 1 + timeline_pick(timeline, self->nodes);
    }
}

static void draw_tuning(struct settings *settings, struct timeline *timeline)
{
    settings->lease_reads = !timeline_one_in(timeline, 3);
    settings->checkpoint_bytes = timeline_spread(timeline, 512, 64 * KIB);
    settings->log_kept_bytes = timeline_spread(timeline, 128, 32 * KIB);
    settings->snapshot_chunk_bytes = timeline_spread(timeline, 128, 4 * KIB);
    settings->snapshot_bytes_per_s = timeline_spread(timeline, 64 * KIB, 16 * MIB);
    if (timeline_one_in(timeline, 3)) {
        settings->scrub_rest_us = timeline_spread(timeline, 50 * MILLISECOND_US, SECOND_US);
    }
}

/* The workloads' replies have some tens of bytes. */
static void draw_reply_limits(struct settings *settings, struct timeline *timeline)
{
    if (timeline_one_in(timeline, 3)) {
        settings->large_reply_bytes = timeline_spread(timeline, 8, 64);
        if (timeline_one_in(timeline, 2)) {
            settings->large_replies_max_bytes = timeline_spread(timeline, 16, KIB);
        }
    }
}

static uint64_t draw_odds(struct timeline *timeline)
{
    return timeline_one_in(timeline, 2) ? timeline_spread(timeline, 10, 300) : 0;
}

static void draw_faults(struct shape *self, struct timeline *timeline)
{
    static const unsigned usual_weights[FAULT_COUNT] = {
        [FAULT_CRASH] = 8,        [FAULT_CRASH_POINT] = 24, [FAULT_NODE_CRASH] = 4,
        [FAULT_POWER_CUT] = 3,    [FAULT_STOP] = 4,         [FAULT_PAUSE] = 8,
        [FAULT_WIPE] = 2,         [FAULT_DISK_STUCK] = 6,   [FAULT_COORDINATORS_GONE] = 1,
        [FAULT_DISK_FULL] = 2,    [FAULT_DISK_ERROR] = 4,   [FAULT_PARTITION] = 6,
        [FAULT_ISOLATION] = 8,    [FAULT_ONE_WAY_CUT] = 8,  [FAULT_LINK_BREAK] = 6,
        [FAULT_CLIENT_BREAK] = 4, [FAULT_CLIENT_STALL] = 2, [FAULT_CLOCK_JUMP] = 2,
    };
    static const unsigned unlucky_types[] = {
        MESSAGE_REQUEST,    MESSAGE_REPLY,          MESSAGE_VOTE_REQ,      MESSAGE_VOTE_REQ,
        MESSAGE_VOTE_ABORT, MESSAGE_VOTE_COMMIT,    MESSAGE_GLOBAL_COMMIT, MESSAGE_GLOBAL_ABORT,
        MESSAGE_ACK,        MESSAGE_DECISION,       MESSAGE_DECISION_REQ,  MESSAGE_FORGET,
        MESSAGE_GOSSIP,     MESSAGE_SNAPSHOT_CHUNK, MESSAGE_SNAPSHOT_ACK,  MESSAGE_RAFT,
    };

    for (size_t fault = 0; fault < FAULT_COUNT; fault++) {
        self->fault_weights[fault] = timeline_one_in(timeline, 2) ? usual_weights[fault] : 0;
    }
    self->fault_gap_us = timeline_spread(timeline, 150 * MILLISECOND_US, 1200 * MILLISECOND_US);
    self->outage_us = timeline_spread(timeline, 200 * MILLISECOND_US, 3 * SECOND_US);

    self->loss_odds = draw_odds(timeline);
    self->duplicate_odds = draw_odds(timeline);
    self->delay_odds = draw_odds(timeline);
    self->slow_flush_odds = draw_odds(timeline);
    if (timeline_one_in(timeline, 2)) {
        self->unlucky_type = unlucky_types[timeline_pick(timeline, COUNT_OF(unlucky_types))];
    }
}

static void draw_ring_changes(struct shape *self, struct timeline *timeline)
{
    self->nodes_max = self->nodes;
    self->wipes_coordinators = self->fault_weights[FAULT_WIPE] != 0;
    if (!timeline_one_in(timeline, CHANGING_RING_ODDS)) {
        return;
    }

    self->ring_changes = (unsigned)timeline_between(timeline, 2, RING_CHANGES_MAX);
    self->nodes_max = (unsigned)min_u64(self->nodes + 2, SHAPE_NODES_MAX);
    self->newcomers_coordinate = timeline_one_in(timeline, 2);
    self->wipes_coordinators &= timeline_one_in(timeline, 3);
    self->settings.seed_count = self->nodes_max;
    if (timeline_one_in(timeline, 2)) {
        self->settings.repair_after_us = timeline_spread(timeline, 200 * MILLISECOND_US, SECOND_US);
    }

    /* Moves cannot finish without a directory. */
    self->fault_weights[FAULT_COORDINATORS_GONE] = 0;
    self->fault_weights[FAULT_WIPE] *= 3;
}

static void draw_write_quorum(struct shape *self, struct timeline *timeline)
{
    uint64_t copies = min_u64(self->nodes, self->settings.replicas);

    if (self->ring_changes == 0 && copies >= SAFE_COPIES &&
        timeline_one_in(timeline, RAISED_QUORUM_ODDS)) {
        self->write_quorum = (unsigned)copies;
    }
}

/* A quarter of the seeds are for Redis clients alone. In a quarter of the rest they join the users.
 */
static void draw_redis_clients(struct shape *self, struct timeline *timeline, unsigned factor)
{
    struct settings *settings = &self->settings;

    self->redis_only = timeline->seed % 4 == 1;
    self->with_renamer = !self->redis_only && timeline_one_in(timeline, 4);
    self->redis_clients = self->with_renamer ? 2 : 0;
    self->redis_burst = 1;
    if (!self->redis_only) {
        return;
    }

    self->users = 0;
    self->redis_clients =
        timeline_one_in(timeline, 6)
            ? SHAPE_REDIS_CLIENTS_MAX
            : (unsigned)timeline_between(timeline, 2, SHAPE_REDIS_ALL_ROUNDERS_MAX);
    self->redis_burst = (unsigned)timeline_spread(timeline, 1, 8);
    self->stirs =
        factor * (1 + SCRIPTS_PER_RUN * 4 / (self->redis_clients * (self->redis_burst + 1)));

    /* A Redis client names no timeout, and would seldom be told UNKNOWN with the usual one. */
    if (timeline_one_in(timeline, 2)) {
        settings->request_timeout_us = timeline_spread(timeline, 300 * MILLISECOND_US, SECOND_US);
    }
    settings->script_time_us = 2 * MILLISECOND_US;
    self->with_small_limits = timeline_one_in(timeline, 3);
    if (self->with_small_limits) {
        settings->value_max_bytes = timeline_between(timeline, KIB, 2 * KIB);
        settings->transaction_max_bytes = VALUES_PER_TRANSACTION * settings->value_max_bytes;
    }
}

/* Values have a few bytes, or with small limits a KiB or two. */
static void draw_chunk_size(struct shape *self, struct timeline *timeline)
{
    if (!timeline_one_in(timeline, 3)) {
        self->settings.string_chunk_bytes = self->with_small_limits
                                                ? timeline_between(timeline, 30, 120)
                                                : timeline_between(timeline, 1, 4);
    }
}

/* Other faults come more seldom then, so that it is often played to its end. */
static void draw_scenario(struct shape *self, struct timeline *timeline)
{
    if (self->redis_only && self->nodes >= 3 && timeline_one_in(timeline, 2)) {
        bool freezes = self->settings.lease_reads && timeline_one_in(timeline, 2);

        self->scenario =
            freezes ? SCENARIO_FROZEN_LEADER : SCENARIO_LATE_VOTE + timeline_pick(timeline, 2);
        self->fault_gap_us *= 4;
    }

    /* The others must have a new leader before the frozen one's own kvd takes it for dead. */
    if (self->scenario == SCENARIO_FROZEN_LEADER) {
        self->settings.heartbeat_us /= 2;
        self->settings.lease_us /= 2;
        self->settings.election_us /= 2;
    }
}

static void draw_pubsub(struct shape *self, struct timeline *timeline)
{
    self->with_pubsub = timeline->seed % 8 == 3;
    if (self->with_pubsub && timeline_one_in(timeline, 4)) {
        self->unlucky_type = MESSAGE_FEED;
    }
    if (self->with_pubsub && timeline_one_in(timeline, 2)) {
        self->settings.request_timeout_us =
            timeline_spread(timeline, 300 * MILLISECOND_US, SECOND_US);
    }
}

static void draw_job_queues(struct shape *self, struct timeline *timeline)
{
    self->with_job_queues = timeline->seed % 8 == 7;
    if (self->with_job_queues && timeline_one_in(timeline, 2)) {
        self->unlucky_type = timeline_one_in(timeline, 2) ? MESSAGE_WAIT : MESSAGE_WAKE;
    }
    if (self->with_job_queues && timeline_one_in(timeline, 2)) {
        self->settings.request_timeout_us =
            timeline_spread(timeline, 300 * MILLISECOND_US, SECOND_US);
    }
}

struct shape shape_draw(struct timeline *timeline)
{
    struct shape self = {0};
    unsigned factor = timeline_one_in(timeline, LONG_RUN_ODDS) ? LONG_RUN_FACTOR : 1;

    draw_cluster(&self, timeline);
    draw_tuning(&self.settings, timeline);
    draw_reply_limits(&self.settings, timeline);
    draw_faults(&self, timeline);
    draw_ring_changes(&self, timeline);
    draw_write_quorum(&self, timeline);

    self.users = 2 + timeline_pick(timeline, SHAPE_USERS_MAX - 1);
    self.families = 2 + timeline_pick(timeline, SHAPE_FAMILIES_MAX - 1);
    self.burst = (unsigned)timeline_spread(timeline, 1, 12);
    self.stirs = factor * (1 + JOBS_PER_RUN * 4 / (self.users * (self.burst + 1)));
    draw_redis_clients(&self, timeline, factor);
    draw_chunk_size(&self, timeline);
    draw_pubsub(&self, timeline);
    draw_job_queues(&self, timeline);
    self.with_backups = timeline->seed % 4 == 0;
    if (self.with_backups && timeline_one_in(timeline, 2)) {
        self.unlucky_type = MESSAGE_BARRIER;
    }
    if (self.with_backups && timeline_one_in(timeline, 4)) {
        self.barrier_latency_us =
            timeline_between(timeline, 60 * MILLISECOND_US, 200 * MILLISECOND_US);
    }
    self.faults_us = factor * timeline_between(timeline, SECOND_US, 4 * SECOND_US);
    draw_scenario(&self, timeline);
    self.latency_us = timeline_spread(timeline, 100, 8 * MILLISECOND_US);
    self.flush_us = timeline_spread(timeline, 200, 20 * MILLISECOND_US);
    self.drift_ppm = timeline_one_in(timeline, 2) ? DRIFT_MAX_PPM : 0;

    timeline_note(timeline,
                  "%u nodes, %u coordinators, %u shards, %u replicas, lease reads %s, %u users, "
                  "%u Redis clients, %u changes to the ring, %" PRIu64 " ms of faults",
                  self.nodes, self.coordinators, self.settings.shards, self.settings.replicas,
                  self.settings.lease_reads ? "on" : "off", self.users, self.redis_clients,
                  self.ring_changes, self.faults_us / MILLISECOND_US);
    return self;
}

const char *shape_node_name(unsigned node)
{
    return node_names[node];
}

const char *shape_coordinator_address(unsigned node)
{
    return coordinator_addresses[node];
}

bool shape_node_coordinates(const struct shape *self, unsigned node)
{
    return node < self->nodes ? node < self->coordinators : self->newcomers_coordinate;
}

struct settings shape_settings(const struct shape *self, unsigned node, struct arena *arena)
{
    struct settings settings = self->settings;

    settings.node.name = (char *)node_names[node];
    settings.node.client_address = arena_print(arena, "%s:1", node_names[node]);
    settings.node.worker_address = arena_print(arena, "%s:2", node_names[node]);
    if (shape_node_coordinates(self, node)) {
        settings.node.coordinator_address = (char *)coordinator_addresses[node];
    }
    return settings;
}
