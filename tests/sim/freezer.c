/* The node is cut off too, so that neither its kvd nor the worker hears of the new leaders. When
 * the worker wakes, only its clock can tell it that its leases have run out. */
#include "tests/sim/freezer.h"

/* Long enough for an election and a write; in the shorter ones kvd still trusts the worker. */
#define FREEZE_MIN_US (1000 * MILLISECOND_US)
#define FREEZE_MAX_US (2200 * MILLISECOND_US)

enum {
    /* Trips over a link: for a client to connect, send, and be passed on. */
    READ_TRIPS = 4
};

static void probe_all(const struct freezer *self, unsigned node, bool writes)
{
    for (unsigned family = 0; family < self->world->around.shape->families; family++) {
        redis_clients_probe(self->clients, node, family, writes);
    }
}

static void write_elsewhere(void *context, uint64_t unused)
{
    const struct freezer *self = context;

    (void)unused;
    probe_all(self, (self->node + 1) % self->world->around.shape->nodes, true);
}

static void read_here(void *context, uint64_t unused)
{
    const struct freezer *self = context;

    (void)unused;
    probe_all(self, self->node, false);
}

static void cut_off(const struct freezer *self, uint64_t duration_us)
{
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            if ((station_node(from) == self->node) != (station_node(to) == self->node)) {
                network_cut(self->world->around.network, from, to, CUT_HOLDS, duration_us);
            }
        }
    }
}

static void freeze(void *context, uint64_t duration_us)
{
    struct freezer *self = context;
    struct timeline *timeline = self->world->around.timeline;
    const struct shape *shape = self->world->around.shape;
    uint64_t read_us = READ_TRIPS * shape->latency_us + MILLISECOND_US;

    timeline_note(timeline, "FAULT: the worker of %s is frozen, and its node cut off",
                  shape_node_name(self->node));
    daemon_pause(self->world->daemons[station_of(self->node, PEER_WORKERD)], duration_us);
    cut_off(self, duration_us + read_us);
    timeline_after(timeline, shape->settings.election_us, write_elsewhere, self, 0);
    timeline_after(timeline, duration_us - read_us, read_here, self, 0);
}

void freezer_begin(struct freezer *self, const struct world *world, struct redis_clients *clients)
{
    struct timeline *timeline = world->around.timeline;
    const struct shape *shape = world->around.shape;

    *self = (struct freezer){world, clients, timeline_pick(timeline, shape->nodes)};
    if (shape->with_freeze) {
        uint64_t duration_us =
            timeline_between(timeline, FREEZE_MIN_US, min_u64(FREEZE_MAX_US, shape->faults_us));
        timeline_after(timeline, timeline_between(timeline, 0, shape->faults_us - duration_us),
                       freeze, self, duration_us);
    }
}
