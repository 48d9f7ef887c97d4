/* Explains why a request timed out. */
#include "kvd/diagnosis.h"

#include <inttypes.h>

#include "ring/map.h"
#include "ring/moves.h"

struct silence {
    const char *names; /* "n1, n2 and n3" */
    size_t count;
    uint64_t shortest_us;
};

static struct silence silence_among(const struct cluster_view *cluster, const Membership *members,
                                    struct arena *arena)
{
    struct silence silence = {.names = "", .shortest_us = NEVER};

    for (size_t i = members->n_voters; i-- > 0;) {
        uint32_t node = member_node(members->voters[i]);
        peer_id worker = peer_of(PEER_WORKERD, node);
        if (cluster_view_is_up(cluster, worker)) {
            continue;
        }

        static const char *const joints[] = {"", " and ", ", "};
        silence.names = arena_print(arena, "%s%s%s", map_node_name(cluster_view_map(cluster), node),
                                    joints[min_u64(silence.count, 2)], silence.names);
        silence.count++;
        silence.shortest_us =
            min_u64(silence.shortest_us, cluster_view_silence_us(cluster, worker));
    }
    return silence;
}

static const char *node_with_full_disk(const struct cluster_view *cluster, uint32_t shard)
{
    const Map *map = cluster_view_map(cluster);
    const Membership *members = map->shards[shard]->membership;

    for (size_t i = 0; i < members->n_voters; i++) {
        uint32_t node = member_node(members->voters[i]);
        if (cluster_view_disk_is_full(cluster, peer_of(PEER_WORKERD, node))) {
            return map_node_name(map, node);
        }
    }
    return NULL;
}

static size_t copies_needed(const Map *map, uint32_t shard)
{
    const Placement *placement = map->shards[shard];

    return placement_copies_needed(placement, placement->membership->n_voters, map->write_quorum);
}

bool shard_lacks_write_quorum(const struct cluster_view *cluster, uint32_t shard, uint64_t for_us)
{
    const Map *map = cluster_view_map(cluster);
    const Membership *members = map->shards[shard]->membership;
    size_t down = 0;
    size_t long_down = 0;

    for (size_t i = 0; i < members->n_voters && map->write_quorum > 0; i++) {
        peer_id worker = peer_of(PEER_WORKERD, member_node(members->voters[i]));
        if (!cluster_view_is_up(cluster, worker)) {
            down++;
            long_down += cluster_view_silence_us(cluster, worker) >= for_us;
        }
    }
    return 2 * down < members->n_voters &&
           members->n_voters - long_down < copies_needed(map, shard);
}

char *diagnose_shard(const struct cluster_view *cluster, uint32_t shard, struct arena *arena)
{
    const Map *map = cluster_view_map(cluster);
    const Membership *members = map->shards[shard]->membership;
    struct silence silence = silence_among(cluster, members, arena);
    size_t present = members->n_voters - silence.count;
    peer_id leader = cluster_view_shard_leader(cluster, shard).peer;

    bool has_majority = 2 * present > members->n_voters;
    if (silence.count > 0 && (!has_majority || present < map->write_quorum)) {
        return arena_print(arena, "shard %u has no %s: %s %s not answered for %" PRIu64 " s", shard,
                           has_majority ? "write quorum" : "majority", silence.names,
                           silence.count == 1 ? "has" : "have", silence.shortest_us / SECOND_US);
    }

    if (members->n_voters < copies_needed(map, shard)) {
        return arena_print(
            arena, "shard %u has no write quorum until its new replica has been filled", shard);
    }

    const char *full_node = node_with_full_disk(cluster, shard);
    if (full_node != NULL) {
        return arena_print(arena, "shard %u did not answer in time, and the disk is full on %s",
                           shard, full_node);
    }
    if (leader == PEER_NONE) {
        return arena_print(arena, "shard %u has no leader that this node can reach", shard);
    }
    return arena_print(arena,
                       "shard %u did not answer in time: its leader %s is busy, or the key "
                       "is locked by a transaction that waits for another shard",
                       shard, map_node_name(map, peer_node(leader)));
}

char *diagnose_transaction(const struct cluster_view *cluster, const struct split *split,
                           struct arena *arena)
{
    const Map *map = cluster_view_map(cluster);

    for (size_t i = 0; i < split->count; i++) {
        uint32_t shard = split->parts[i].shard;
        if (cluster_view_shard_leader(cluster, shard).peer == PEER_NONE ||
            node_with_full_disk(cluster, shard) != NULL ||
            shard_lacks_write_quorum(cluster, shard, 0)) {
            return diagnose_shard(cluster, shard, arena);
        }
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (cluster_view_is_up(cluster, peer_of(PEER_COORDINATORD, map->nodes[i]->id))) {
            return arena_print(arena, "the transaction over %zu shards did not end in time",
                               split->count);
        }
    }
    return arena_print(arena, "no coordinator is up, and a transaction over %zu shards needs one",
                       split->count);
}
