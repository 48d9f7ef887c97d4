/* The last check of a run: what the disks hold. */
#ifndef SIM_AUDIT_H
#define SIM_AUDIT_H

#include "tests/sim/world.h"

/* What every replica of each group has applied. */
struct applied_indexes {
    uint64_t shards[SHAPE_SHARDS_MAX];
    uint64_t directory; /* 0 if the coordinators are gone for good */
};

/* Halts the world. Fails the run if replicas differ at these indexes, or anything is left over. */
void audit_world(struct world *world, const struct applied_indexes *indexes);

#endif
