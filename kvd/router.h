/* Where requests enter: checks each, and chooses its route.
 *
 * If every operation keeps to one shard, dispatcher.c has the shards run them. Otherwise data flows
 * between shards, and remote_runner.c runs them here. For a script, rerouter.c finds out which. */
#ifndef KVD_ROUTER_H
#define KVD_ROUTER_H

#include "cluster/host.h"
#include "kvd/submission.h"

struct cluster_view;
struct router;

struct router *router_create(const struct settings *settings, struct host *host,
                             struct cluster_view *cluster);

/* Calls no callbacks. */
void router_destroy(struct router *self);

/* Validates and starts a request, which the router may change. The callback comes exactly once, by
 * the timeout, and never from within this call. */
void router_submit(struct router *self, const struct submission *submission);

/* The number of shards; 0 until there is a map. */
uint32_t router_shard_count(const struct router *self);

/* How many replicas, at the least, have flushed an acknowledged write. */
uint32_t router_write_quorum(const struct router *self);

/* The cluster's time, by which keys expire. */
int64_t router_time_ms(const struct router *self);

/* Whether a request that writes to several shards could start now, and one for this shard. */
bool router_has_coordinator(const struct router *self);
bool router_has_leader(const struct router *self, uint32_t shard);

/* Whether these operations write a hot key while the nodes are far apart. As a transaction they
 * would wait for the one before it, and so take as long as two requests within one shard, or
 * longer.
 */
bool router_avoids_hot_key(struct router *self, Op *const *ops, size_t op_count);

/* Whether so much is under way that a request of this size should wait. */
bool router_is_full(const struct router *self, size_t size_bytes);
bool router_is_idle(const struct router *self);

void router_on_reply(struct router *self, const struct envelope *envelope);

/* Sends what is due and ends what is out of time; call it again by router_deadline_us(). */
void router_end_turn(struct router *self);
uint64_t router_deadline_us(const struct router *self);

#endif
