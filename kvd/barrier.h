/* Pins a snapshot of every shard at one instant, for a client that takes a backup.
 *
 * It takes four rounds with the workers that lead shards: PROBE, PAUSE, PIN and SEAL. Requests are
 * held back only from PAUSE to PIN, and PROBE measures how long that should take. Nothing is sent
 * twice: whatever goes wrong, the client is told and asks for a new barrier. */
#ifndef KVD_BARRIER_H
#define KVD_BARRIER_H

#include "cluster/cluster_view.h"

struct barrier;

struct barrier *barrier_create(struct host *host, struct cluster_view *cluster);
void barrier_destroy(struct barrier *self);

/* Takes BACKUP-REQ and BARRIER-ACK. */
void barrier_receive(struct barrier *self, const struct envelope *envelope);

uint64_t barrier_end_turn(struct barrier *self);

#endif
