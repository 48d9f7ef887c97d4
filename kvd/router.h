/* Carries a request to its shards and back, through failovers and contention.
 *
 * Keys in one shard go to its leader. Reads of several shards are done here, by reading each and
 * checking that nothing changed. Writes to several shards go to a coordinator. */
#ifndef KVD_ROUTER_H
#define KVD_ROUTER_H

#include "cluster/host.h"

struct roster;
struct router;

/* Gets the final reply, which is never RETRY and lives in `arena`: retain that to keep it. May
 * submit further requests. */
typedef void router_callback(void *context, Reply *reply, struct arena *arena);

struct router *router_create(const struct settings *settings, struct host *host,
                             struct roster *roster);

/* Calls no callbacks. */
void router_destroy(struct router *self);

/* Validates and starts a request, which lives in `arena`; the router retains that, and may change
 * the request. The callback comes exactly once, by the timeout, and never from within this call.
 *
 * A request without an id gets one of the router's own, and one without an age gets the present.
 * With `reserve`, a request that only reads is not checked across shards: the caller must follow it
 * with one of the same age that has a CHECK_UNCHANGED for each key, and so ends the reservation. */
void router_submit(struct router *self, Request *request, struct arena *arena,
                   router_callback *callback, void *context);

/* An age for a request that begins now. */
Age router_new_age(struct router *self);

/* The number of shards; 0 until there is a map. */
uint32_t router_shard_count(const struct router *self);

/* How many replicas, at the least, have flushed an acknowledged write. */
uint32_t router_write_quorum(const struct router *self);

/* The cluster's time, by which keys expire. */
int64_t router_time_ms(const struct router *self);

/* Whether a request that writes to several shards could start now. */
bool router_has_coordinator(const struct router *self);

/* Whether so much is under way that clients should wait. */
bool router_is_full(const struct router *self);
bool router_is_idle(const struct router *self);

void router_on_reply(struct router *self, const struct envelope *envelope);

/* Sends what is due and ends what is out of time; call it again by router_deadline_us(). */
void router_end_turn(struct router *self);
uint64_t router_deadline_us(const struct router *self);

#endif
