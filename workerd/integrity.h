/* Keeps the replicas of each shard equal: compares them when asked to and in the background, and
 * takes one of this worker's out of service if it differs from the majority. */
#ifndef WORKERD_INTEGRITY_H
#define WORKERD_INTEGRITY_H

#include "replica/groups.h"

struct integrity;

struct integrity *integrity_create(const struct settings *settings, struct host *host,
                                   struct groups *groups);
void integrity_destroy(struct integrity *self);

/* Takes VERIFY-REQ, DIGEST-REQ, DIGEST and CONDEMN. */
void integrity_receive(struct integrity *self, const struct envelope *envelope);

/* Whether the replica here is about to be deleted, and must serve nothing meanwhile. */
bool integrity_is_condemned(const struct integrity *self, uint32_t shard);

/* Before groups_end_turn(). Returns the next deadline. */
uint64_t integrity_end_turn(struct integrity *self);

#endif
