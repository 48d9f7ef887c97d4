/* A worker's feeds to the kvds: the broker's, and those of changes. */
#ifndef WORKERD_FEEDS_H
#define WORKERD_FEEDS_H

#include "feed/feed.h"
#include "workerd/broker.h"
#include "workerd/change_feeds.h"

struct feeds {
    struct broker *broker;
    struct change_feeds *changes;
};

static inline struct feeds feeds_create(struct host *host, const struct cluster_view *cluster)
{
    return (struct feeds){broker_create(host, cluster), change_feeds_create(host, cluster)};
}

static inline void feeds_release(struct feeds *self)
{
    broker_destroy(self->broker);
    change_feeds_destroy(self->changes);
}

/* The shard's replica starts to serve, or with NULL stops. */
static inline void feeds_lead(struct feeds *self, uint32_t shard, struct replica *replica)
{
    change_feeds_lead(self->changes, shard, replica);
    if (shard == BROKER_SHARD) {
        broker_lead(self->broker, replica);
    }
}

static inline void feeds_receive(struct feeds *self, const struct envelope *envelope)
{
    const Feed *frame = envelope->body;

    if (frame->purpose == FEED__PURPOSE__BROKER) {
        broker_receive(self->broker, envelope->from, frame);
    } else {
        change_feeds_receive(self->changes, envelope->from, frame);
    }
}

static inline uint64_t feeds_end_turn(struct feeds *self)
{
    return min_u64(broker_end_turn(self->broker), change_feeds_end_turn(self->changes));
}

#endif
