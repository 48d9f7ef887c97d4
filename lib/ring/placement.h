/* Which nodes hold and lead each shard, worked out on bare positions in a list of nodes. */
#ifndef RING_PLACEMENT_H
#define RING_PLACEMENT_H

#include "proto/message.h"

/* The nodes of one shard. The first leads. */
struct seats {
    size_t nodes[REPLICAS_MAX];
    size_t count;
};

/* Returns new seats for each shard, in the arena, as near to `before` as shares and zones allow.
 * There is at least one node, and each is ACTIVE or DRAINED. */
struct seats *placement_plan(Node *const *nodes, size_t node_count, const struct seats *before,
                             size_t shard_count, size_t replicas, struct arena *arena);

#endif
