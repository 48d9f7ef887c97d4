/* Keeps users out of a shard while a restore fills it.
 *
 * The map says when one begins and ends, and the leader copies both into the shard's log. So a
 * replica that has only some of the keys knows it, however old its map is. */
#ifndef WORKERD_RESTORING_H
#define WORKERD_RESTORING_H

#include "shard/shard_leader.h"

/* Set the first two; the rest starts as zero. */
struct restoring {
    struct shard_leader *leader;
    const struct cluster_view *cluster;
    uint64_t proposed_index;
};

/* On a leader: replicates what the map says of a restore, if that is news to the shard. */
void restoring_tick(struct restoring *self);

/* Whether the replica may act on a message that intake_inspect() has passed. */
bool restoring_admits(const Map *map, const struct replica *replica,
                      const struct envelope *envelope);

#endif
