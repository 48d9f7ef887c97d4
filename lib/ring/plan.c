/* Turns a map's targets into replica sets, has those planned, and turns them back into members. */
#include "ring/plan.h"

#include "ring/map.h"
#include "ring/placement.h"

struct members {
    uint64_t *ids;
    size_t count;
};

static bool takes_replicas(const Node *node)
{
    return node->state == NODE__STATE__ACTIVE || node->state == NODE__STATE__DRAINED;
}

/* The node's present member of the group, unless that is older than the node's store. */
static uint64_t member_for(const Map *map, const Placement *placement, uint32_t node,
                           uint64_t store_since)
{
    for (size_t i = 0; i < placement->n_target; i++) {
        uint64_t member = placement->target[i];

        if (member_node(member) == node && member_epoch(member) >= store_since) {
            return member;
        }
    }
    return member_of(map->epoch, node);
}

/* Returns whether that changed anything. */
static bool set_target(const Map *map, Placement *placement, struct members target)
{
    bool same_set = target.count == placement->n_target;
    bool same_order = same_set;

    for (size_t i = 0; same_set && i < target.count; i++) {
        same_set = members_contain(placement->target, placement->n_target, target.ids[i]);
        same_order &= placement->target[i] == target.ids[i];
    }

    if (!same_set) {
        placement->target_epoch = map->epoch;
    }
    if (placement->n_target > 0 && target.count != placement->n_target) {
        placement->growing = target.count > placement->membership->n_voters &&
                             (placement->growing || target.count > placement->n_target);
    }
    placement->target = target.ids;
    placement->n_target = target.count;
    return !same_order;
}

static struct replica_set present_replicas(const Placement *placement, Node *const *nodes,
                                           size_t node_count)
{
    struct replica_set set = {0};

    for (size_t i = 0; i < placement->n_target; i++) {
        for (size_t node = 0; node < node_count && set.count < REPLICAS_MAX; node++) {
            if (nodes[node]->id == member_node(placement->target[i])) {
                set.nodes[set.count++] = node;
            }
        }
    }
    return set;
}

/* A replica on a node that is leaving or has failed is better than none: it may yet answer. */
static void keep_irreplaceable(const Map *map, const Placement *placement, struct members *target,
                               struct arena *arena)
{
    for (size_t i = 0; i < placement->n_target && target->count < map->replicas; i++) {
        uint64_t member = placement->target[i];
        const Node *node = map_node(map, member_node(member));

        if (node != NULL && !takes_replicas(node) && member_epoch(member) >= node->worker_since) {
            ARENA_APPEND(arena, target->ids, target->count, member);
        }
    }
}

bool plan_shards(Map *map, struct arena *arena)
{
    Node *nodes[NODES_MAX];
    size_t node_count = 0;

    for (size_t i = 0; i < map->n_nodes && node_count < NODES_MAX; i++) {
        if (takes_replicas(map->nodes[i])) {
            nodes[node_count++] = map->nodes[i];
        }
    }
    if (node_count == 0) {
        return false;
    }

    struct arena *scratch = arena_create();
    struct replica_set *before = arena_zeroed(scratch, map->n_shards, sizeof(*before));
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        before[shard] = present_replicas(map->shards[shard], nodes, node_count);
    }
    const struct replica_set *after =
        placement_plan(nodes, node_count, before, map->n_shards, map->replicas, scratch);

    bool changed = false;
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        Placement *placement = map->shards[shard];
        struct members target = {0};

        for (size_t position = 0; position < after[shard].count; position++) {
            const Node *node = nodes[after[shard].nodes[position]];
            uint64_t member = member_for(map, placement, node->id, node->worker_since);
            ARENA_APPEND(arena, target.ids, target.count, member);
        }
        keep_irreplaceable(map, placement, &target, arena);
        changed |= set_target(map, placement, target);
    }

    arena_release(scratch);
    return changed;
}

static void add_coordinators(const Map *map, Node__State state, struct members *target,
                             struct arena *arena)
{
    for (size_t i = 0; i < map->n_nodes && target->count < REPLICAS_MAX; i++) {
        const Node *node = map->nodes[i];

        if (node->state == state && node->coordinator_address[0] != '\0' &&
            !node->coordinator_leaving) {
            uint64_t member = member_for(map, map->directory, node->id, node->coordinator_since);
            ARENA_APPEND(arena, target->ids, target->count, member);
        }
    }
}

bool plan_directory(Map *map, struct arena *arena)
{
    struct members target = {0};

    add_coordinators(map, NODE__STATE__ACTIVE, &target, arena);
    add_coordinators(map, NODE__STATE__DRAINED, &target, arena);
    add_coordinators(map, NODE__STATE__FAILED, &target, arena);
    return target.count > 0 && set_target(map, map->directory, target);
}
