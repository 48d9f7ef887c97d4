/* Watches every message that a daemon sends, and fails the run at the first that breaks a rule of
 * two-phase commit or of Raft, whether or not a user would have noticed. */
#ifndef SIM_REFEREE_H
#define SIM_REFEREE_H

#include "cluster/peer.h"
#include "tests/sim/timeline.h"

struct referee;

struct referee *referee_create(struct timeline *timeline);
void referee_destroy(struct referee *self);

void referee_watch(struct referee *self, enum peer_kind sender, enum message_type type,
                   const void *message);

/* When a worker last said that it had not yet settled on the cluster's time. */
uint64_t referee_time_unsettled_us(const struct referee *self);

#endif
