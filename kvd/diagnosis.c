/* Says, for people, why a request ran out of time. */
#include "kvd/diagnosis.h"

#include <inttypes.h>

#include "ring/map.h"

struct silence {
    const char *names; /* "n1, n2 and n3" */
    size_t count;
    uint64_t shortest_us;
};

static struct silence silence_among(const struct roster *roster, const Membership *members,
                                    struct arena *arena)
{
    struct silence silence = {.names = "", .shortest_us = NEVER};

    for (size_t i = members->n_voters; i-- > 0;) {
        uint32_t node = member_node(members->voters[i]);
        peer_id worker = peer_of(PEER_WORKERD, node);
        if (roster_is_up(roster, worker)) {
            continue;
        }

        static const char *const joints[] = {"", " and ", ", "};
        silence.names = arena_print(arena, "%s%s%s", map_node_name(roster_map(roster), node),
                                    joints[min_u64(silence.count, 2)], silence.names);
        silence.count++;
        silence.shortest_us = min_u64(silence.shortest_us, roster_silence_us(roster, worker));
    }
    return silence;
}

static const char *node_with_full_disk(const struct roster *roster, uint32_t shard)
{
    const Map *map = roster_map(roster);
    const Membership *members = map->shards[shard]->membership;

    for (size_t i = 0; i < members->n_voters; i++) {
        uint32_t node = member_node(members->voters[i]);
        if (roster_disk_is_full(roster, peer_of(PEER_WORKERD, node))) {
            return map_node_name(map, node);
        }
    }
    return NULL;
}

bool shard_lacks_write_quorum(const struct roster *roster, uint32_t shard, uint64_t for_us)
{
    const Map *map = roster_map(roster);
    const Membership *members = map->shards[shard]->membership;
    size_t down = 0;
    size_t long_down = 0;

    for (size_t i = 0; i < members->n_voters && map->write_quorum > 0; i++) {
        peer_id worker = peer_of(PEER_WORKERD, member_node(members->voters[i]));
        if (!roster_is_up(roster, worker)) {
            down++;
            long_down += roster_silence_us(roster, worker) >= for_us;
        }
    }
    return 2 * down < members->n_voters &&
           members->n_voters - long_down < min_u64(map->write_quorum, members->n_voters);
}

char *diagnose_shard(const struct roster *roster, uint32_t shard, struct arena *arena)
{
    const Map *map = roster_map(roster);
    const Membership *members = map->shards[shard]->membership;
    struct silence silence = silence_among(roster, members, arena);
    size_t present = members->n_voters - silence.count;
    peer_id leader = roster_shard_leader(roster, shard).peer;

    bool has_majority = 2 * present > members->n_voters;
    if (silence.count > 0 && (!has_majority || present < map->write_quorum)) {
        return arena_print(arena, "shard %u has no %s: %s %s not answered for %" PRIu64 " s", shard,
                           has_majority ? "write quorum" : "majority", silence.names,
                           silence.count == 1 ? "has" : "have", silence.shortest_us / SECOND_US);
    }

    const char *full_node = node_with_full_disk(roster, shard);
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

char *diagnose_transaction(const struct roster *roster, const struct split *split,
                           struct arena *arena)
{
    const Map *map = roster_map(roster);

    for (size_t i = 0; i < split->count; i++) {
        uint32_t shard = split->parts[i].shard;
        if (roster_shard_leader(roster, shard).peer == PEER_NONE ||
            node_with_full_disk(roster, shard) != NULL ||
            shard_lacks_write_quorum(roster, shard, 0)) {
            return diagnose_shard(roster, shard, arena);
        }
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (roster_is_up(roster, peer_of(PEER_COORDINATORD, map->nodes[i]->id))) {
            return arena_print(arena, "the transaction over %zu shards did not end in time",
                               split->count);
        }
    }
    return arena_print(arena, "no coordinator is up, and a transaction over %zu shards needs one",
                       split->count);
}
