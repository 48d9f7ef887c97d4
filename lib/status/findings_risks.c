/* Warnings about a cluster that works, but is at risk. Those about replicas go by where the map
 * wants them, so a move or a daemon that is down does not cause them. */
#include "status/findings.h"

#include "ring/map.h"

enum {
    SAFE_REPLICAS = 3
};

static size_t count_with_replicas(const Map *map, size_t replicas)
{
    size_t count = 0;

    for (size_t i = 0; i < map->n_shards; i++) {
        count += map->shards[i]->n_target == replicas;
    }
    return count;
}

static size_t count_staying(const Map *map)
{
    size_t count = 0;

    for (size_t i = 0; i < map->n_nodes; i++) {
        count += map->nodes[i]->state != NODE__STATE__LEAVING;
    }
    return count;
}

static const char *way_to_three_replicas(const Map *map)
{
    if (map->replicas >= SAFE_REPLICAS) {
        return "Add nodes until there are three";
    }
    return count_staying(map) >= SAFE_REPLICAS
               ? "Run `ringvote cluster set --replicas 3`"
               : "Add nodes until there are three, and run `ringvote cluster set --replicas 3`";
}

const char *find_few_replicas(const struct health *health, struct arena *arena)
{
    const Map *map = health->map;
    size_t single = count_with_replicas(map, 1);
    size_t paired = count_with_replicas(map, 2);

    if (single > 0) {
        return arena_print(arena,
                           "%s only one replica: a node that stops takes its keys with it, and a "
                           "lost disk loses them for good. %s.",
                           phrase_shards_have(single, map->n_shards, arena),
                           way_to_three_replicas(map));
    }
    if (paired > 0) {
        return arena_print(arena,
                           "%s only two replicas, and a majority needs both: if either node stops, "
                           "so does the shard. %s.",
                           phrase_shards_have(paired, map->n_shards, arena),
                           way_to_three_replicas(map));
    }
    return NULL;
}

/* With fewer nodes than that, the warning about replicas has said what there is to do. */
const char *find_few_coordinators(const struct health *health, struct arena *arena)
{
    size_t count = health->map->directory->n_target;

    if (count >= SAFE_REPLICAS || count_staying(health->map) < SAFE_REPLICAS) {
        return NULL;
    }
    return arena_print(
        arena, "%s: if %s. Give three nodes a coordinator: see `ringvote node set --help`.",
        count == 1 ? "There is only one coordinator" : "There are only two coordinators",
        count == 1 ? "it stops, so do transactions across shards and repairs"
                   : "either stops, the ring cannot be changed or repaired");
}

const char *find_full_write_quorum(const struct health *health, struct arena *arena)
{
    const Map *map = health->map;

    if (map->write_quorum == 0 || findings_include(health, "few_replicas")) {
        return NULL;
    }
    for (size_t i = 0; i < map->n_shards; i++) {
        if (map->write_quorum >= map->shards[i]->n_target) {
            return arena_print(arena,
                               "The write quorum of %u needs every replica: if one node stops, its "
                               "shards take no writes. `ringvote cluster set --write-quorum "
                               "majority` would let them.",
                               map->write_quorum);
        }
    }
    return NULL;
}

static const char *zone_of(const Map *map, uint64_t member)
{
    const Node *node = map_node(map, member_node(member));

    return node != NULL ? node->zone : "";
}

/* The named zone without which this group would have no majority, or NULL. */
static const char *vital_zone(const Map *map, const Placement *placement)
{
    for (size_t i = 0; i < placement->n_target; i++) {
        const char *zone = zone_of(map, placement->target[i]);
        size_t elsewhere = 0;

        for (size_t j = 0; j < placement->n_target; j++) {
            elsewhere += strcmp(zone_of(map, placement->target[j]), zone) != 0;
        }
        if (*zone != '\0' && elsewhere <= placement->n_target / 2) {
            return zone;
        }
    }
    return NULL;
}

/* Whoever puts every node into one zone does not expect to outlive it. */
static bool spans_zones(const Map *map)
{
    for (size_t i = 1; i < map->n_nodes; i++) {
        if (strcmp(map->nodes[i]->zone, map->nodes[0]->zone) != 0) {
            return true;
        }
    }
    return false;
}

const char *find_crowded_zone(const struct health *health, struct arena *arena)
{
    const Map *map = health->map;
    struct names zones = {0};
    size_t count = 0;

    if (!spans_zones(map) || findings_include(health, "few_replicas")) {
        return NULL;
    }
    for (size_t i = 0; i < map->n_shards; i++) {
        const char *zone = vital_zone(map, map->shards[i]);

        if (zone != NULL) {
            names_add(&zones, zone, arena);
            count++;
        }
    }
    if (count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "%s too many replicas in one zone (%s), and would stop with it. Spread the "
                       "nodes over three zones or more.",
                       phrase_shards_have(count, map->n_shards, arena), names_join(zones, arena));
}

const char *find_nearly_full_disks(const struct health *health, struct arena *arena)
{
    struct names nodes = {0};

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        const DaemonReport *daemon = health->report->daemons[i];
        const struct node_health *node = health_node(health, daemon->node);

        if (daemon->disk_nearly_full && node != NULL && !node->disk_full) {
            names_add(&nodes, node->node->name, arena);
        }
    }
    if (nodes.count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "The disk is nearly full on %s, so writes that add data will soon be "
                       "refused: free some space.",
                       names_join(nodes, arena));
}

const char *find_drained(const struct health *health, struct arena *arena)
{
    struct names drained = {0};

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        if (health->map->nodes[i]->state == NODE__STATE__DRAINED) {
            names_add(&drained, health->map->nodes[i]->name, arena);
        }
    }
    if (drained.count == 0) {
        return NULL;
    }
    return arena_print(
        arena,
        "%s %s drained: such a node leads nothing, and if it fails, its replicas are "
        "not rebuilt elsewhere. When the work on it is done, run `ringvote node "
        "resume %s`.",
        names_join(drained, arena), phrase_agree(drained.count, "is", "are"), drained.each[0]);
}
