/* The best that any planner could do, found slowly and by other means than the planner's. */
#ifndef TESTS_SUPPORT_RING_OPTIMUM_H
#define TESTS_SUPPORT_RING_OPTIMUM_H

#include "ring/map.h"

/* The fewest new replicas that spread each shard over the zones, and bring each node to its share,
 * rounded up or down. All nodes are ACTIVE. */
size_t ring_fewest_moves(const Map *map, struct arena *arena);

#endif
