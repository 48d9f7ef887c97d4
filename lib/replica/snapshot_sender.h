/* Streams snapshots to members that are too far behind: a few at once, at a limited rate, each from
 * a pin and one chunk at a time. A stream lasts until its member has the log since then too, and
 * sets the pace of writers meanwhile (replica/write_pace.h). */
#ifndef REPLICA_SNAPSHOT_SENDER_H
#define REPLICA_SNAPSHOT_SENDER_H

#include "replica/replica.h"

struct snapshot_sender;

struct snapshot_sender *snapshot_sender_create(const struct replica_services *services);
void snapshot_sender_destroy(struct snapshot_sender *self);

/* Starts a stream for each member of a serving replica that needs one, as far as there is room. */
void snapshot_sender_offer(struct snapshot_sender *self, struct replica *replica, uint64_t now_us);

void snapshot_sender_on_ack(struct snapshot_sender *self, const SnapshotAck *ack);

/* Before a replica is dropped. */
void snapshot_sender_cancel(struct snapshot_sender *self, const struct replica *replica);

/* The log after this index is what some receiver will need next; NEVER if there is none. */
uint64_t snapshot_sender_held_index(const struct snapshot_sender *self,
                                    const struct replica *replica);

/* The same, but only for receivers that set the pace of writers, so that this log is bounded. */
uint64_t snapshot_sender_paced_index(const struct snapshot_sender *self,
                                     const struct replica *replica);

/* Adds the members that are catching up to a replica's report. */
void snapshot_sender_report(const struct snapshot_sender *self, ReplicaReport *report,
                            struct arena *arena);

uint64_t snapshot_sender_end_turn(struct snapshot_sender *self, uint64_t now_us);

#endif
