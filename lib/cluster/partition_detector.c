/* Decides whether this daemon is cut off. */
#include "cluster/partition_detector.h"

#include "base/units.h"

/* Longer than daemons can disagree about one that has just started or died. */
#define PARTITION_CONFIRMED_US (4 * GOSSIP_INTERVAL_US)

/* A daemon that has lost all other nodes is cut off until its last link is back. Otherwise it would
 * be handed groups with members that it cannot reach yet, and those would take them away again. */
void partition_detector_update(struct partition_detector *self, const struct peers *peers,
                               peer_id own, uint64_t now_us)
{
    bool alone = peers_are_all_lost(peers, own);

    self->has_heard_others |= !alone;
    if (alone && self->has_heard_others) {
        self->cut_off = true;
    } else if (!peers_suggest_cut(peers, own)) {
        self->suspected_since_us = NEVER;
        self->cut_off = false;
    } else {
        self->suspected_since_us = min_u64(self->suspected_since_us, now_us);
        self->cut_off |= now_us - self->suspected_since_us >= PARTITION_CONFIRMED_US;
    }
}
