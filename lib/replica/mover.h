/* Moves the groups that this daemon leads towards their targets, and tells the directory. */
#ifndef REPLICA_MOVER_H
#define REPLICA_MOVER_H

#include "replica/replica.h"

/* A zeroed struct is ready. */
struct mover {
    uint64_t known_membership[SHARDS_MAX]; /* by group: the index of the last one seen */
};

/* Once a heartbeat. `replicas` is by group, and NULL where one is not here. */
void mover_beat(struct mover *self, const struct replica_services *services,
                struct replica *const *replicas, size_t count, uint64_t now_us);

#endif
