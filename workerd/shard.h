/* A shard that this worker leads, for one term: its requests, its votes and its sweeper. */
#ifndef WORKERD_SHARD_H
#define WORKERD_SHARD_H

#include "commit/participant.h"

struct shard;

struct shard *shard_create(struct host *host, struct cluster_view *cluster, struct replica *replica,
                           struct coordinator *stand_in, struct change_listener *listener);
void shard_destroy(struct shard *self);

/* It must then get no message at all. A successor is elected only with the whole log, so each
 * further entry could undo the handover. */
bool shard_is_handing_over(const struct shard *self);

/* False while it hands over, or has too much that is not yet committed. */
bool shard_takes_writes(const struct shard *self);

/* The size of what is not yet committed. */
size_t shard_pending_bytes(const struct shard *self);

/* The size of the answers to reads that have not left yet. */
size_t shard_held_read_bytes(const struct shard *self);

/* Takes a message that intake_inspect() has found to be for this shard. */
void shard_receive(struct shard *self, const struct envelope *envelope);

/* Takes a WAIT for this shard. */
void shard_receive_waiters(struct shard *self, const struct envelope *envelope);

/* Takes the id of a valid RELEASE. */
void shard_release_reply(struct shard *self, const RequestId *id);

/* Drops the results of the oldest large replies in these shards, some of which may be NULL, until
 * the rest are within the limit. */
void shards_evict_replies(struct shard *const *shards, size_t count, uint64_t limit_bytes);

/* Takes a READ-INDEX-REQ for this shard. */
void shard_answer_read_index(struct shard *self, const struct envelope *envelope);

/* After the log has moved on. */
void shard_advance(struct shard *self);

/* Once each heartbeat. `sweep_limit` is the number of rows that the sweeper may visit. */
void shard_tick(struct shard *self, size_t sweep_limit, uint64_t now_us);

void shard_report(const struct shard *self, ReplicaReport *replica, DaemonReport *daemon,
                  struct arena *arena);

#endif
