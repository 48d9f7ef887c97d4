/* Reads status reports for locks, records, moves, and replicas that are behind or left over. */
#include "tests/sim/status_client.h"

#include "ring/map.h"
#include "status/health.h"

enum {
    TIMEOUT_MS = 2000
};

#define INTERVAL_US (150 * MILLISECOND_US)

struct group {
    Hello__Role role;
    uint32_t number;
    const Placement *placement;
};

static const ReplicaReport *replica_in(const DaemonReport *daemon, struct group group)
{
    for (size_t i = 0; daemon->role == group.role && i < daemon->n_replicas; i++) {
        if (daemon->replicas[i]->group == group.number) {
            return daemon->replicas[i];
        }
    }
    return NULL;
}

static const char *unfinished_in_group(const ClusterReport *report, struct group group,
                                       uint64_t *applied_index)
{
    const Placement *placement = group.placement;
    size_t replicas = 0;
    size_t leaders = 0;

    for (size_t i = 0; i < report->n_daemons; i++) {
        const ReplicaReport *replica = replica_in(report->daemons[i], group);

        if (replica == NULL) {
            continue;
        }
        if (replica->prepared > 0 || replica->outcomes > 0) {
            return replica->prepared > 0 ? "a vote is in READY" : "an outcome is still kept";
        }
        if (replica->standing != REPLICA_REPORT__STANDING__SOUND) {
            return "a replica that went back is still there";
        }
        if (!members_contain(placement->target, placement->n_target, replica->member)) {
            return "a replica is left over";
        }
        if (replicas++ > 0 && *applied_index != replica->applied_index) {
            return "a replica is behind";
        }
        leaders += replica->leader ? 1 : 0;
        *applied_index = replica->applied_index;
    }
    if (replicas != placement->n_target) {
        return "a replica is missing";
    }
    return leaders != 1 ? "a group has no leader, or two" : NULL;
}

/* Coordinators that died for good may have taken their last map with them. */
static uint64_t newest_epoch(const struct status_client *self)
{
    uint64_t epoch = self->with_directory ? self->world->around.map_tracker->map->epoch : 0;

    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        const struct daemon *daemon = self->world->daemons[station];

        if (daemon != NULL && daemon_is_running(daemon)) {
            epoch = max_u64(epoch, daemon_map_epoch(daemon));
        }
    }
    return epoch;
}

/* Daemons that are out of the map report to nobody, so this looks at them directly. */
static const char *unfinished_among_daemons(const struct world *world, const ClusterReport *report,
                                            uint64_t epoch)
{
    size_t reports_due = 0;

    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        const struct daemon *daemon = world->daemons[station];

        if (daemon == NULL || !daemon_is_running(daemon)) {
            continue;
        }
        if (daemon_map_epoch(daemon) != epoch && world_has_place_for(world, station)) {
            return "a daemon lacks the newest map";
        }
        if (!world_has_place_for(world, station) && !daemon_knows_it_is_out(daemon)) {
            return "a daemon has neither joined nor heard that it is out";
        }
        reports_due += station_kind(station) != PEER_KVD && world_has_place_for(world, station);
    }
    if (report->routes->map == NULL || report->routes->map->epoch != epoch) {
        return "the map still changes";
    }
    return report->n_daemons < reports_due ? "a daemon does not report" : NULL;
}

static const char *unfinished_in_ring(const struct world *world, const ClusterReport *report)
{
    struct arena *arena = arena_create();
    struct error error;
    const struct health *health = health_assess(report, arena, &error);
    bool is_settled = health != NULL && health->settled;

    arena_release(arena);
    for (size_t i = 0; i < report->routes->map->n_nodes; i++) {
        if (report->routes->map->nodes[i]->state == NODE__STATE__FAILED) {
            return "a node that is back still counts as failed";
        }
    }
    if (!world_stores_are_known(world)) {
        return "a new disk is not in the map";
    }
    return is_settled ? NULL : "a move is not finished";
}

static const char *unfinished_in(struct status_client *self, const ClusterReport *report)
{
    if (self->world->around.map_tracker->map == NULL) {
        return "the cluster is not founded";
    }

    const char *unfinished = unfinished_among_daemons(self->world, report, newest_epoch(self));
    const Map *map = report->routes->map;

    for (size_t i = 0; unfinished == NULL && i < report->n_daemons; i++) {
        for (size_t j = 0; j < report->daemons[i]->n_txns; j++) {
            if (!report->daemons[i]->txns[j]->ended) {
                return "a transaction is open";
            }
        }
    }
    for (uint32_t shard = 0; unfinished == NULL && shard < map->n_shards; shard++) {
        struct group group = {HELLO__ROLE__WORKERD, shard, map->shards[shard]};
        unfinished = unfinished_in_group(report, group, &self->indexes.shards[shard]);
    }

    if (unfinished == NULL && self->with_directory) {
        struct group group = {HELLO__ROLE__COORDINATORD, 0, map->directory};
        unfinished = unfinished_in_group(report, group, &self->indexes.directory);
        unfinished = unfinished != NULL ? unfinished : unfinished_in_ring(self->world, report);
    }
    return unfinished;
}

static void ask(void *context, uint64_t unused);

static void on_answer(void *context, const struct client_outcome *outcome)
{
    struct status_client *self = context;
    struct status_client before = *self;

    self->unfinished = outcome->type == MESSAGE_CLUSTER_REPORT
                           ? unfinished_in(self, outcome->message)
                           : "no kvd reports";

    /* A leader's counts include entries that it has yet to apply, so the indexes must hold still.
     */
    self->looked_finished = self->unfinished == NULL;
    if (self->looked_finished && (!before.looked_finished || memcmp(&before.indexes, &self->indexes,
                                                                    sizeof(before.indexes)) != 0)) {
        self->unfinished = "a log still grows";
    }
    if (self->unfinished != NULL) {
        timeline_after(self->world->around.timeline, INTERVAL_US, ask, self, 0);
    }
}

static void ask(void *context, uint64_t unused)
{
    struct status_client *self = context;
    struct arena *arena = arena_create();

    (void)unused;
    client_core_ask(client_use(self->client), MESSAGE_STATUS_REQ,
                    message_create(&question__descriptor, arena), TIMEOUT_MS, arena, on_answer,
                    self);
    arena_release(arena);
}

void status_client_begin(struct status_client *self, const struct world *world, bool with_directory)
{
    *self = (struct status_client){
        .world = world,
        .client = client_create(&world->around),
        .with_directory = with_directory,
    };
    status_client_look_again(self);
}

void status_client_look_again(struct status_client *self)
{
    self->unfinished = "no report has come";
    self->looked_finished = false;
    ask(self, 0);
}
