/* Requests whose keys are all in one shard. They need no vote: one log entry does it all. */
#ifndef SHARD_REQUESTS_H
#define SHARD_REQUESTS_H

#include "shard/shard_leader.h"

/* Those that wait for locks on a leader. */
struct requests {
    struct shard_leader *leader;
    TAILQ_HEAD(, request_job) waiting;
    size_t waiting_bytes;
};

void requests_init(struct requests *self, struct shard_leader *leader);
void requests_release(struct requests *self);

/* Takes a valid REQUEST. Review the locks afterwards. */
void requests_receive(struct requests *self, const struct envelope *envelope);

/* Drops those whose senders have given up, or asked again. */
void requests_tick(struct requests *self, uint64_t now_us);

/* Answers a valid read from what any replica has applied, heeding no locks. */
void request_read_stale(const struct envelope *envelope, const struct replica *replica,
                        const struct cluster_view *cluster, struct host *host);

/* Answers a valid read from a replica that is known to be current, with no lock in the read's way.
 * Returns false, having sent nothing, if it finds an expired key, which only the leader can delete,
 * or if a restore has begun meanwhile. */
bool request_read_current(const struct envelope *envelope, const struct replica *replica,
                          const struct cluster_view *cluster, struct host *host);

/* Does nothing for a message other than REQUEST. */
void request_refuse(const struct envelope *envelope, struct host *host, Reply__Status status,
                    const char *message);

#endif
