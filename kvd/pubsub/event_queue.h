/* Keyspace events on their way to this node's subscribers.
 *
 * One write may cause 100,000 events, and each is tried on every pattern. So a turn of the event
 * loop delivers only so many, and the rest wait here, in their order. */
#ifndef KVD_PUBSUB_EVENT_QUEUE_H
#define KVD_PUBSUB_EVENT_QUEUE_H

#include "kvd/pubsub/subscribers.h"

struct event_queue {
    struct subscribers *subscribers;
    STAILQ_HEAD(, queued_events) waiting;
    size_t size_bytes;
    uint64_t work; /* in this turn */
};

void event_queue_init(struct event_queue *self, struct subscribers *subscribers);
void event_queue_clear(struct event_queue *self);

/* Takes an item of the kind EVENTS. If too many wait, their subscribers are disconnected. */
void event_queue_add(struct event_queue *self, const FeedItem *item);

/* Returns whether any are left for the next turn. */
bool event_queue_end_turn(struct event_queue *self);

#endif
