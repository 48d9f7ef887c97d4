/* Sends the keys that change in the shards that this worker leads, and their keyspace events, to
 * the kvds that ask (kvd/pubsub/change_client.h).
 *
 * A change leaves once it is committed. Nothing is stored, so every feed ends when the worker
 * begins or ceases to lead a shard. */
#ifndef WORKERD_CHANGE_FEEDS_H
#define WORKERD_CHANGE_FEEDS_H

#include "shard/change_listener.h"

struct change_feeds;

struct change_feeds *change_feeds_create(struct host *host, const struct cluster_view *cluster);

/* Sends nothing. */
void change_feeds_destroy(struct change_feeds *self);

struct change_listener *change_feeds_listener(struct change_feeds *self);

/* The shard's replica starts to serve, or with NULL stops. */
void change_feeds_lead(struct change_feeds *self, uint32_t shard, struct replica *replica);

void change_feeds_receive(struct change_feeds *self, peer_id from, const Feed *frame);

/* Call it before a shard sends its replies, so that a write's invalidation comes first. */
void change_feeds_advance(struct change_feeds *self, uint32_t shard);

uint64_t change_feeds_end_turn(struct change_feeds *self);

#endif
