/* Which nodes hold and lead each shard, worked out on bare positions in a list of nodes. */
#ifndef RING_PLACEMENT_H
#define RING_PLACEMENT_H

#include "proto/message.h"

/* The nodes of one shard. The first leads. */
struct replica_set {
    size_t nodes[REPLICAS_MAX];
    size_t count;
};

/* Returns a new replica set for each shard, in the arena, as near to `before` as shares and zones
 * allow. There is at least one node, and each is ACTIVE or DRAINED. */
struct replica_set *placement_plan(Node *const *nodes, size_t node_count,
                                   const struct replica_set *before, size_t shard_count,
                                   size_t replicas, struct arena *arena);

#endif
