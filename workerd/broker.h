/* The broker of pub/sub: the leader of one shard, which knows every subscription in the cluster and
 * puts all messages into one order. It stores nothing, and lasts for one term. */
#ifndef WORKERD_BROKER_H
#define WORKERD_BROKER_H

#include "replica/replica.h"

struct broker;

struct broker *broker_create(struct host *host, const struct cluster_view *cluster);

/* Sends nothing. */
void broker_destroy(struct broker *self);

/* The replica of BROKER_SHARD starts to serve; or with NULL stops, which ends every feed. */
void broker_lead(struct broker *self, struct replica *replica);

void broker_receive(struct broker *self, peer_id from, const Feed *frame);

/* Before the replicas end their turn, since it may start a quorum round; and after. */
void broker_work(struct broker *self);
uint64_t broker_end_turn(struct broker *self);

#endif
