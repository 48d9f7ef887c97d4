/* Rolling upgrades. A daemon that meets a cluster past its own version ends the process, so a raise
 * that comes before every daemon has the later release fails the run by itself.
 *
 * Daemons go back only in runs with a holdout. In others, one might do so just as the version is
 * raised, and would be right to stop. */
#include "tests/sim/upgrades.h"

#include "proto/version.h"

enum {
    LATER_VERSION = VERSION_NEWEST + 1,
    ONE_SEED_IN = 7,
    REQUESTS = 8,
};

static void install(struct operator_state *self, unsigned station, uint32_t version)
{
    struct daemon *daemon = self->world->daemons[station];
    struct timeline *timeline = self->world->around.timeline;

    if (!self->over) {
        timeline_note(timeline, "%s gets the release of version %u", daemon_name(daemon), version);
        daemon_install(daemon, version);
        daemon_stop(daemon, timeline_between(timeline, 0, self->world->around.shape->latency_us));
    }
}

static void go_forward(void *context, uint64_t station)
{
    install(context, (unsigned)station, LATER_VERSION);
}

static void go_back(void *context, uint64_t station)
{
    install(context, (unsigned)station, VERSION_NEWEST);
}

static void ask_to_raise(void *context, uint64_t unused)
{
    struct operator_state *self = context;

    (void)unused;
    if (self->over) {
        return;
    }

    struct arena *arena = arena_create();
    AdminRequest *request = message_create(&admin_request__descriptor, arena);

    request->kind = ADMIN_REQUEST__KIND__CLUSTER_UPGRADE;
    request->force = timeline_one_in(self->world->around.timeline, 2);
    operator_ask(self, request, arena);
    arena_release(arena);
}

static unsigned pick_station(const struct world *world)
{
    unsigned station;

    do {
        station = timeline_pick(world->around.timeline, STATIONS_MAX);
    } while (world->daemons[station] == NULL);
    return station;
}

/* Not while the ring changes: a node that has been removed no longer holds the version back. */
bool upgrades_are_due(const struct world *world)
{
    return world->around.timeline->seed % ONE_SEED_IN == 0 &&
           world->around.shape->ring_changes == 0 && world_is_founded(world);
}

void upgrades_begin(struct operator_state *self)
{
    const struct world *world = self->world;
    const struct shape *shape = world->around.shape;
    struct timeline *timeline = world->around.timeline;

    /* It keeps the old release. */
    unsigned holdout = timeline_one_in(timeline, 2) ? pick_station(world) : STATIONS_MAX;

    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (world->daemons[station] == NULL || station == holdout) {
            continue;
        }

        uint64_t delay_us = timeline_between(timeline, 0, shape->faults_us / 2);
        timeline_after(timeline, delay_us, go_forward, self, station);
        if (holdout != STATIONS_MAX && timeline_one_in(timeline, world->node_count * 2)) {
            timeline_after(timeline, timeline_between(timeline, delay_us, shape->faults_us),
                           go_back, self, station);
        }
    }
    for (unsigned i = 0; i < REQUESTS; i++) {
        timeline_after(timeline, timeline_between(timeline, 0, shape->faults_us), ask_to_raise,
                       self, 0);
    }
}
