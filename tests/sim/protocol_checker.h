/* Watches every message that a daemon sends, and fails the run at the first that breaks a rule of
 * two-phase commit or of Raft, whether or not a user would have noticed. */
#ifndef SIM_PROTOCOL_CHECKER_H
#define SIM_PROTOCOL_CHECKER_H

#include "cluster/peer.h"
#include "tests/sim/timeline.h"

struct protocol_checker;

struct protocol_checker *protocol_checker_create(struct timeline *timeline);
void protocol_checker_destroy(struct protocol_checker *self);

void protocol_checker_watch(struct protocol_checker *self, enum peer_kind sender,
                            enum message_type type, const void *message);

/* When a worker last said that it had not yet settled on the cluster's time. */
uint64_t protocol_checker_time_unsettled_us(const struct protocol_checker *self);

#endif
