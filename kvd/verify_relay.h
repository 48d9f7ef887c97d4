/* Passes a client's VERIFY-REQ to the shard's leader, and the report back. It tries once: whatever
 * goes wrong becomes a report of an error, and the client asks again. */
#ifndef KVD_VERIFY_RELAY_H
#define KVD_VERIFY_RELAY_H

#include "cluster/cluster_view.h"

struct verify_relay;

struct verify_relay *verify_relay_create(struct host *host, struct cluster_view *cluster);
void verify_relay_destroy(struct verify_relay *self);

void verify_relay_ask(struct verify_relay *self, const struct envelope *envelope);
void verify_relay_on_report(struct verify_relay *self, const struct envelope *envelope);

/* Returns the next deadline. */
uint64_t verify_relay_end_turn(struct verify_relay *self);

#endif
