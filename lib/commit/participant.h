/* The participant's side of two-phase commit, on a shard's leader. */
#ifndef COMMIT_PARTICIPANT_H
#define COMMIT_PARTICIPANT_H

#include "commit/coordinator.h"
#include "shard/shard_leader.h"

struct participant;

/* Transactions whose own coordinator falls silent are handed to `stand_in`. */
struct participant *participant_create(struct shard_leader *leader, struct cluster_view *cluster,
                                       struct coordinator *stand_in);
void participant_destroy(struct participant *self);

/* Takes a valid VOTE-REQ, GLOBAL-COMMIT, GLOBAL-ABORT, DECISION-REQ or FORGET. Review the locks
 * afterwards. */
void participant_receive(struct participant *self, const struct envelope *envelope);

/* Acts on the transactions that are overdue. */
void participant_tick(struct participant *self, uint64_t now_us);

/* Counts the votes into `replica`, and adds a sample of those in READY to `daemon`. */
void participant_report(const struct participant *self, ReplicaReport *replica,
                        DaemonReport *daemon, struct arena *arena);

#endif
