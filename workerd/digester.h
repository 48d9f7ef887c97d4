/* Answers a leader's DIGEST-REQ at the instant when the replica has applied the entry it names. */
#ifndef WORKERD_DIGESTER_H
#define WORKERD_DIGESTER_H

#include "replica/groups.h"

struct digester;

struct digester *digester_create(struct host *host, struct groups *groups);

/* No replica may have an event afterwards. */
void digester_destroy(struct digester *self);

/* The request is not validated yet. It takes the place of any that waits for the same shard. */
void digester_ask(struct digester *self, peer_id asker, const DigestReq *request);

#endif
