/* Compares the replicas of every shard, row by row, as a restart would find them on disk. */
#ifndef SIM_AUDIT_H
#define SIM_AUDIT_H

#include "tests/sim/world.h"

/* Halts the world. `indexes` has, for each shard, an index that all its replicas have applied, and
 * at which no transaction was open. */
void audit_world(struct world *world, const uint64_t *indexes);

#endif
