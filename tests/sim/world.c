/* Builds a simulated cluster, and takes it apart. */
#include "tests/sim/world.h"

struct world world_create(struct timeline *timeline, const struct shape *shape)
{
    struct world self = {
        .around = {.timeline = timeline,
                   .shape = shape,
                   .network = network_create(timeline, shape),
                   .streams = streams_create(timeline, shape),
                   .referee = referee_create(timeline)},
    };

    for (unsigned station = 0; station < shape->nodes * STATIONS_PER_NODE; station++) {
        if (station_kind(station) != PEER_COORDINATORD ||
            station_node(station) < shape->coordinators) {
            self.daemons[station] = daemon_create(&self.around, station);
        }
    }
    return self;
}

bool world_is_founded(const struct world *self)
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (self->daemons[station] != NULL &&
            network_identity(self->around.network, station).node_id == 0) {
            return false;
        }
    }
    return true;
}

void world_heal(struct world *self)
{
    network_heal(self->around.network);
    streams_heal(self->around.streams);
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (self->daemons[station] != NULL) {
            daemon_heal(self->daemons[station]);
        }
    }
}

void world_halt(struct world *self)
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (self->daemons[station] != NULL) {
            daemon_kill(self->daemons[station], (struct death){.down_us = NEVER});
        }
    }
}

void world_destroy(struct world *self, uint64_t counters[COUNTER_COUNT])
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (self->daemons[station] == NULL) {
            continue;
        }
        for (size_t i = 0; i < COUNTER_COUNT; i++) {
            counters[i] += daemon_counters(self->daemons[station])[i];
        }
        daemon_destroy(self->daemons[station]);
    }
    referee_destroy(self->around.referee);
    streams_destroy(self->around.streams);
    network_destroy(self->around.network);
}
