/* Reads status reports for locks, records and replicas that are behind. */
#include "tests/sim/inspector.h"

enum {
    TIMEOUT_MS = 2000
};

#define INTERVAL_US (150 * MILLISECOND_US)

static const char *unfinished_in_shard(const ClusterReport *report, uint32_t shard,
                                       uint64_t *applied_index)
{
    const ReplicaReport *seen = NULL;
    size_t leaders = 0;

    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];

        for (size_t j = 0; daemon->role == HELLO__ROLE__WORKERD && j < daemon->n_replicas; j++) {
            const ReplicaReport *replica = daemon->replicas[j];
            if (replica->group != shard) {
                continue;
            }
            if (replica->prepared > 0 || replica->outcomes > 0) {
                return replica->prepared > 0 ? "a vote is in READY" : "an outcome is still kept";
            }
            if (seen != NULL && seen->applied_index != replica->applied_index) {
                return "a replica is behind";
            }
            seen = replica;
            leaders += replica->leader ? 1 : 0;
            *applied_index = replica->applied_index;
        }
    }
    return leaders != 1 ? "a shard has no leader, or two" : NULL;
}

static size_t reports_due(const struct world *world)
{
    size_t count = 0;

    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        count += world->daemons[station] != NULL && station_kind(station) != PEER_KVD &&
                 daemon_is_running(world->daemons[station]);
    }
    return count;
}

static const char *unfinished_in(struct inspector *self, const ClusterReport *report)
{
    const struct world *world = self->world;

    if (report->n_daemons < reports_due(world)) {
        return "a daemon does not report";
    }
    for (size_t i = 0; i < report->n_daemons; i++) {
        for (size_t j = 0; j < report->daemons[i]->n_txns; j++) {
            if (!report->daemons[i]->txns[j]->ended) {
                return "a transaction is open";
            }
        }
    }

    const char *unfinished = NULL;
    for (uint32_t shard = 0; unfinished == NULL && shard < world->around.shape->settings.shards;
         shard++) {
        unfinished = unfinished_in_shard(report, shard, &self->applied_indexes[shard]);
    }
    return unfinished;
}

static void ask(void *context, uint64_t unused);

static void on_answer(void *context, const struct client_outcome *outcome)
{
    struct inspector *self = context;
    struct inspector before = *self;

    self->unfinished = outcome->type == MESSAGE_CLUSTER_REPORT
                           ? unfinished_in(self, outcome->message)
                           : "no kvd reports";

    /* A leader's counts include entries that it has yet to apply, so the indexes must hold still.
     */
    self->looked_finished = self->unfinished == NULL;
    if (self->looked_finished &&
        (!before.looked_finished || memcmp(before.applied_indexes, self->applied_indexes,
                                           sizeof(before.applied_indexes)) != 0)) {
        self->unfinished = "a log still grows";
    }
    if (self->unfinished != NULL) {
        timeline_after(self->world->around.timeline, INTERVAL_US, ask, self, 0);
    }
}

static void ask(void *context, uint64_t unused)
{
    struct inspector *self = context;
    struct arena *arena = arena_create();

    (void)unused;
    client_core_ask(client_use(self->client), MESSAGE_STATUS_REQ,
                    message_create(&question__descriptor, arena), TIMEOUT_MS, arena, on_answer,
                    self);
    arena_release(arena);
}

void inspector_begin(struct inspector *self, const struct world *world)
{
    *self = (struct inspector){
        .world = world,
        .client = client_create(&world->around),
        .unfinished = "no report has come",
    };
    ask(self, 0);
}
