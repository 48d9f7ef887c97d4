/* Builds a simulated cluster, and takes it apart. */
#include "tests/sim/world.h"

#include "base/memory.h"
#include "ring/map.h"

void world_add_daemon(struct world *self, unsigned station)
{
    if (self->daemons[station] == NULL) {
        self->daemons[station] = daemon_create(&self->around, station);
    }
}

void world_add_node(struct world *self)
{
    if (self->node_count == self->around.shape->nodes_max) {
        return;
    }

    unsigned node = self->node_count++;
    world_add_daemon(self, station_of(node, PEER_KVD));
    world_add_daemon(self, station_of(node, PEER_WORKERD));
    if (shape_node_coordinates(self->around.shape, node)) {
        world_add_daemon(self, station_of(node, PEER_COORDINATORD));
    }
}

struct world world_create(struct timeline *timeline, const struct shape *shape)
{
    struct world self = {
        .around = {.timeline = timeline,
                   .shape = shape,
                   .network = network_create(timeline, shape),
                   .streams = streams_create(timeline, shape),
                   .protocol_checker = protocol_checker_create(timeline),
                   .map_tracker = memory_allocate(sizeof(struct map_tracker))},
    };

    *self.around.map_tracker = (struct map_tracker){.timeline = timeline, .founders = shape->nodes};
    while (self.node_count < shape->nodes) {
        world_add_node(&self);
    }
    return self;
}

static const Node *node_at(const struct world *self, unsigned station)
{
    const Map *map = self->around.map_tracker->map;

    return map != NULL ? map_node_named(map, shape_node_name(station_node(station))) : NULL;
}

bool world_has_place_for(const struct world *self, unsigned station)
{
    const Node *node = node_at(self, station);

    return node != NULL &&
           (station_kind(station) != PEER_COORDINATORD || *node->coordinator_address != '\0');
}

bool world_stores_are_known(const struct world *self)
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (station_kind(station) == PEER_KVD || !world_has_place_for(self, station)) {
            continue;
        }

        const Node *node = node_at(self, station);
        uint64_t store = memory_disk_store_id(drive_disk(daemon_drive(self->daemons[station])));
        if (store != node->worker_store && store != node->coordinator_store) {
            return false;
        }
    }
    return true;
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

bool world_quorum_flushed_since(const struct world *self, uint64_t since_us)
{
    unsigned flushed = 0;

    for (unsigned node = 0; node < self->node_count; node++) {
        struct daemon *worker = self->daemons[station_of(node, PEER_WORKERD)];

        /* One that had not heard of the quorum may have led. */
        if (daemon_knows_quorum_since_us(worker) >= since_us) {
            return true;
        }
        flushed += drive_last_flush_us(daemon_drive(worker)) >= since_us;
    }
    return flushed >= self->around.shape->write_quorum;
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

static void count_by_kind(enum peer_kind kind, const uint64_t *counters, uint64_t *milestones)
{
    if (kind == PEER_WORKERD) {
        milestones[MILESTONE_REQUEST_AT_LEADER] += counters[COUNTER_REQUESTS];
    } else {
        milestones[kind == PEER_KVD ? MILESTONE_COMBINED_IN_KVD
                                    : MILESTONE_COMBINED_IN_COORDINATOR] +=
            counters[COUNTER_COMBINED_REQUESTS];
    }
}

void world_destroy(struct world *self, uint64_t counters[COUNTER_COUNT],
                   uint64_t milestones[MILESTONE_COUNT])
{
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (self->daemons[station] == NULL) {
            continue;
        }
        for (size_t i = 0; i < COUNTER_COUNT; i++) {
            counters[i] += daemon_counters(self->daemons[station])[i];
        }
        count_by_kind(station_kind(station), daemon_counters(self->daemons[station]), milestones);
        daemon_destroy(self->daemons[station]);
    }
    for (size_t i = 0; i < MILESTONE_COUNT; i++) {
        milestones[i] += self->around.map_tracker->counts[i];
    }

    arena_release(self->around.map_tracker->arena);
    free(self->around.map_tracker);
    protocol_checker_destroy(self->around.protocol_checker);
    streams_destroy(self->around.streams);
    network_destroy(self->around.network);
}
