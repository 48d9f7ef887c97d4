/* How much of the applied log stays in memory, for members that are behind. A member that needs
 * more than that gets a snapshot. */
#ifndef REPLICA_RETENTION_H
#define REPLICA_RETENTION_H

#include "replica/snapshot_sender.h"

/* A zeroed struct is ready for use. */
struct retention {
    uint64_t aged_at_us;
    uint64_t recent_index[SHARDS_MAX]; /* what was applied at `aged_at_us` */
    uint64_t aged_index[SHARDS_MAX];   /* and one interval before that */
};

/* `replicas` is indexed by group, with NULL for those that are not here. */
void retention_trim(struct retention *self, const struct replica_services *services,
                    struct replica *const *replicas, size_t count,
                    const struct snapshot_sender *snapshots, uint64_t now_us);

#endif
