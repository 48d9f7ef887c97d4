/* Takes a request whose operations each keep to one shard to those shards, within its budgets.
 *
 * One shard's go to its leader. Several shards' are read by wide_read.c, or else go to a
 * coordinator, where each shard runs its part as it votes. */
#ifndef KVD_DISPATCHER_H
#define KVD_DISPATCHER_H

#include "cluster/cluster_view.h"
#include "kvd/submission.h"

struct dispatcher;

struct dispatcher *dispatcher_create(const struct settings *settings, struct host *host,
                                     struct cluster_view *cluster);

/* Calls no callbacks. */
void dispatcher_destroy(struct dispatcher *self);

/* For a valid request with an age, and a submission with a limit. One without an id gets one. The
 * callback comes exactly once, by the deadline, and never from within this call. */
void dispatcher_start(struct dispatcher *self, const struct submission *submission,
                      uint64_t deadline_us);

bool dispatcher_has_coordinator(const struct dispatcher *self);

/* As router_avoids_hot_key(). */
bool dispatcher_avoids_hot_key(struct dispatcher *self, Op *const *ops, size_t op_count);

/* The most that the requests under way may write and return. */
uint64_t dispatcher_granted_bytes(const struct dispatcher *self);

void dispatcher_on_reply(struct dispatcher *self, const struct envelope *envelope);
void dispatcher_end_turn(struct dispatcher *self);
uint64_t dispatcher_deadline_us(const struct dispatcher *self);

#endif
