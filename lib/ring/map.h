/* Reading a map: where a key belongs, and who the nodes and members are. */
#ifndef RING_MAP_H
#define RING_MAP_H

#include "base/error.h"
#include "proto/message.h"

enum {
    MEMBER_NODE_BITS = 16,
    NODE_ID_MAX = (1 << MEMBER_NODE_BITS) - 1
};

static inline uint64_t member_of(uint64_t epoch, uint32_t node)
{
    return epoch << MEMBER_NODE_BITS | node;
}

static inline uint32_t member_node(uint64_t member)
{
    return (uint32_t)(member & NODE_ID_MAX);
}

static inline uint64_t member_epoch(uint64_t member)
{
    return member >> MEMBER_NODE_BITS;
}

/* XXH3 of the key, or of its {tag} by Redis's rule. */
uint64_t ring_position_of(Bytes key);

/* On a ring of `shard_count` equal arcs. */
uint32_t ring_shard_of(Bytes key, uint32_t shard_count);

/* Checks a map from outside, so that readers need not: the counts are within limits, node ids
 * ascend, names are unique, and every placement has a membership and a target. A member's node may
 * be missing from the map. */
bool map_validate(const Map *map, struct error *error);
bool placement_validate(const Placement *placement, struct error *error);

/* NULL if there is none. */
Node *map_node(const Map *map, uint32_t id);
Node *map_node_named(const Map *map, const char *name);

/* The node's name, or "?" if it has left. */
const char *map_node_name(const Map *map, uint32_t id);

bool members_contain(const uint64_t *members, size_t count, uint64_t member);

/* The founding map, at epoch 1, in the arena. The nodes have everything but ids and `since` epochs;
 * they get ids from 1 in this order. Those with a coordinator address form the directory. Each
 * shard gets `replicas` members, or one on each node if there are fewer nodes. */
Map *map_found(Node *const *nodes, size_t node_count, uint32_t shards, uint32_t replicas,
               uint64_t cluster_id, struct arena *arena);

#endif
