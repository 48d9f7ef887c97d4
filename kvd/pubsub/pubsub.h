/* A kvd's part in pub/sub, keyspace events and tracking: joins its listeners to their feeds. */
#ifndef KVD_PUBSUB_PUBSUB_H
#define KVD_PUBSUB_PUBSUB_H

#include "kvd/pubsub/broker_client.h"
#include "kvd/pubsub/change_client.h"
#include "kvd/pubsub/event_queue.h"
#include "kvd/pubsub/setting_change.h"
#include "kvd/pubsub/subscribers.h"
#include "kvd/pubsub/tracking.h"

/* What a command needs of the cluster, other than the broker, before it can be answered. */
enum pubsub_need {
    PUBSUB_NEEDS_NOTHING,
    PUBSUB_NEEDS_KEYS,    /* the feeds of changed keys, if they can be had soon */
    PUBSUB_NEEDS_EVENTS,  /* the feeds of keyspace events, if there are to be any */
    PUBSUB_NEEDS_SETTING, /* `change.setting` in the map */
};

/* What some commands ask for, filled in by their `prepare`. It lives in the arena of `call`. */
struct pubsub_request {
    struct broker_call call; /* first */
    bool is_dispensable;     /* the command succeeds even if the broker does not answer */
    enum pubsub_need need;
    struct setting_change change;

    /* For pubsub_await(). The error is a Redis client's, or NULL. */
    void (*on_ready)(struct pubsub_request *self, const char *error);
    uint64_t deadline_us;
    TAILQ_ENTRY(pubsub_request) link;
};

struct pubsub {
    const struct settings *settings;
    struct host *host;
    const struct cluster_view *cluster; /* set by the owner; until then no request may be made */

    struct broker_client broker;
    struct subscribers subscribers;
    struct change_client events;
    struct event_queue event_queue;
    struct tracking tracking;
    struct change_client keys;

    TAILQ_HEAD(, pubsub_request) waiting;
    uint64_t flush_at_us;
};

struct pubsub *pubsub_create(const struct settings *settings, struct host *host);

/* After every client has been forgotten. Calls no callbacks. */
void pubsub_destroy(struct pubsub *self);

/* Ends its subscriptions and its tracking. */
void pubsub_forget_client(struct pubsub *self, struct resp_client *client);

/* The value of `notify-keyspace-events`: see types/event_classes.h. */
uint32_t pubsub_event_setting(const struct pubsub *self);

/* Calls `on_ready` once, by the timeout, and never from within this call. Retains the arena. */
void pubsub_await(struct pubsub *self, struct pubsub_request *request);

/* Takes FEED, and an ADMIN-REPLY that is for it. Returns false for anything else. */
bool pubsub_receive(struct pubsub *self, const struct envelope *envelope);

/* The first lets clients go on, and the second sends what is due and returns the next deadline. */
void pubsub_review(struct pubsub *self);
uint64_t pubsub_end_turn(struct pubsub *self);

#endif
