/* This node's subscribers, and the delivery of messages to them.
 *
 * A subscription is added before the broker is told, and becomes *active* with the broker's answer,
 * so it gets exactly the messages that the broker counts it for. */
#ifndef KVD_PUBSUB_SUBSCRIBERS_H
#define KVD_PUBSUB_SUBSCRIBERS_H

#include "feed/topics.h"
#include "proto/message.h"

struct broker_client;
struct resp_client;

enum {
    SUBSCRIPTION_KINDS = TOPIC_KIND__SHARD_CHANNEL + 1
};

/* A client's part, from its first subscription until it has none. */
struct subscriber {
    struct resp_client *client;
    struct subscriptions of_kind[SUBSCRIPTION_KINDS];
    size_t active[SUBSCRIPTION_KINDS];
    size_t active_for_events;
    LIST_ENTRY(subscriber) link;
};

struct subscribers {
    struct broker_client *broker;
    struct topics topics[SUBSCRIPTION_KINDS];
    LIST_HEAD(, subscriber) all;
    size_t count;
    size_t for_events; /* subscriptions that keyspace events may match */
    size_t active_for_events;
    bool has_closed; /* some are disconnected, and still here */
};

void subscribers_init(struct subscribers *self, struct broker_client *broker, uint64_t seed);

/* NULL if there is none. */
struct subscription *subscribers_find(const struct subscribers *self,
                                      const struct resp_client *client, TopicKind kind, Bytes name);

/* For a name that the client does not have. Returns false at the limit of memory. */
bool subscribers_add(struct subscribers *self, struct resp_client *client, TopicKind kind,
                     Bytes name);
void subscribers_activate(struct subscribers *self, TopicKind kind,
                          struct subscription *subscription);

/* These tell the broker, unless the weight is 0 already. The last frees the client's part. */
void subscribers_remove(struct subscribers *self, TopicKind kind,
                        struct subscription *subscription);
void subscribers_remove_inactive(struct subscribers *self, struct resp_client *client);
void subscribers_remove_client(struct subscribers *self, struct resp_client *client);

/* `kind` is CHANNEL or SHARD_CHANNEL. Returns the work, in steps of matching or bytes copied. */
uint64_t subscribers_deliver(struct subscribers *self, TopicKind kind, Bytes channel,
                             Bytes payload);

/* The same for an event. `setting` is that of types/event_classes.h. */
uint64_t subscribers_deliver_event(struct subscribers *self, const KeyEvent *event,
                                   uint32_t setting);

/* Disconnects those with an active subscription, or only those that have one for events. */
void subscribers_disconnect(struct subscribers *self, bool only_for_events);

/* Removes those that have been disconnected. */
void subscribers_sweep(struct subscribers *self);

/* Of the client's active subscriptions; and whether it has any. */
size_t subscriber_count(const struct resp_client *client, TopicKind kind);
bool subscriber_is_active(const struct resp_client *client);

#endif
