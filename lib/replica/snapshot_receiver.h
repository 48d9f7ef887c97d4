/* Receives snapshots. Each goes into a table of its own, and the replica switches to it only when
 * all of it is durable, so a crash or a new leader in the middle leaves the old state whole. */
#ifndef REPLICA_SNAPSHOT_RECEIVER_H
#define REPLICA_SNAPSHOT_RECEIVER_H

#include "replica/replica.h"

struct snapshot_receiver;

struct snapshot_receiver *snapshot_receiver_create(const struct replica_services *services);

/* Leaves unfinished tables to the tree. */
void snapshot_receiver_destroy(struct snapshot_receiver *self);

void snapshot_receiver_on_chunk(struct snapshot_receiver *self, struct replica *replica,
                                const SnapshotChunk *chunk);

/* Before a replica is dropped. */
void snapshot_receiver_cancel(struct snapshot_receiver *self, const struct replica *replica);

/* Acknowledges chunks as there is room for more, and installs what is complete. */
void snapshot_receiver_advance(struct snapshot_receiver *self, uint64_t now_us);

#endif
