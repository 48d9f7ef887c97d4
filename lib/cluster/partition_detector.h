/* Decides from the gossip whether this daemon is cut off from a part of the cluster. */
#ifndef CLUSTER_PARTITION_DETECTOR_H
#define CLUSTER_PARTITION_DETECTOR_H

#include "cluster/peers.h"

struct partition_detector {
    bool cut_off;
    bool has_heard_others;
    uint64_t suspected_since_us; /* NEVER at first, and unless a partition is suspected */
};

/* Brings `cut_off` up to date. Call it whenever gossip is sent. */
void partition_detector_update(struct partition_detector *self, const struct peers *peers,
                               peer_id own, uint64_t now_us);

#endif
