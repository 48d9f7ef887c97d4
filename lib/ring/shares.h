/* How many replicas each node should hold, given the weights and the zones. */
#ifndef RING_SHARES_H
#define RING_SHARES_H

#include "proto/message.h"

/* A shard is spread as far as it can be when each zone has `least` of its replicas, and
 * `spare_copies` zones have one more, which only a zone with `most > least` may. */
struct zone {
    size_t node_count;
    size_t least;
    size_t most;
};

struct shares {
    size_t copies; /* replicas of one shard: as asked, or one on each node */
    size_t spare_copies;
    struct zone *zones;
    size_t zone_count;

    /* By position in the list of nodes. */
    size_t *zone_of;
    double *replicas;
};

/* There is at least one node. The arrays are in the arena. */
struct shares shares_compute(Node *const *nodes, size_t node_count, size_t shard_count,
                             size_t replicas, struct arena *arena);

/* The node's weight, brought within 1 to WEIGHT_MAX. */
uint32_t shares_weight(const Node *node);

#endif
