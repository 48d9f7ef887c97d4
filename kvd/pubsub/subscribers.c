/* This node's subscribers, and the delivery of messages to them. */
#include "kvd/pubsub/subscribers.h"

#include <inttypes.h>

#include "base/memory.h"
#include "kvd/pubsub/broker_client.h"
#include "kvd/pubsub/channels.h"
#include "kvd/pubsub/push.h"
#include "kvd/resp/output.h"
#include "types/event_classes.h"

#define SUBSCRIPTIONS_MAX_BYTES (64 * MIB)

enum {
    WORK_OF_DELIVERY = 256
};

void subscribers_init(struct subscribers *self, struct broker_client *broker, uint64_t seed)
{
    *self = (struct subscribers){.broker = broker};
    for (int kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        topics_init(&self->topics[kind], kind == TOPIC_KIND__PATTERN, seed);
    }
}

size_t subscriber_count(const struct resp_client *client, TopicKind kind)
{
    return client->subscriber != NULL ? client->subscriber->active[kind] : 0;
}

bool subscriber_is_active(const struct resp_client *client)
{
    return subscriber_count(client, TOPIC_KIND__CHANNEL) > 0 ||
           subscriber_count(client, TOPIC_KIND__PATTERN) > 0 ||
           subscriber_count(client, TOPIC_KIND__SHARD_CHANNEL) > 0;
}

struct subscription *subscribers_find(const struct subscribers *self,
                                      const struct resp_client *client, TopicKind kind, Bytes name)
{
    if (client->subscriber == NULL) {
        return NULL;
    }
    return topics_find_subscription(&self->topics[kind], &client->subscriber->of_kind[kind], name);
}

bool subscribers_add(struct subscribers *self, struct resp_client *client, TopicKind kind,
                     Bytes name)
{
    size_t size_bytes = topics_size_of(&self->topics[kind], name);

    for (int each = 0; each < SUBSCRIPTION_KINDS; each++) {
        size_bytes += self->topics[each].size_bytes;
    }
    if (size_bytes > SUBSCRIPTIONS_MAX_BYTES) {
        return false;
    }

    if (client->subscriber == NULL) {
        client->subscriber = memory_zeroed(1, sizeof(*client->subscriber));
        client->subscriber->client = client;
        LIST_INSERT_HEAD(&self->all, client->subscriber, link);
        self->count++;
    }
    topics_set(&self->topics[kind], &client->subscriber->of_kind[kind], client->subscriber, name,
               1);
    self->for_events += topic_may_carry_events(kind, name);
    return true;
}

void subscribers_activate(struct subscribers *self, TopicKind kind,
                          struct subscription *subscription)
{
    struct subscriber *owner = subscription->owner;
    bool is_for_events = topic_may_carry_events(kind, subscription->topic->name);

    if (!subscription->is_active) {
        subscription->is_active = true;
        owner->active[kind]++;
        owner->active_for_events += is_for_events;
        self->active_for_events += is_for_events;
    }
}

static void remove_subscription(struct subscribers *self, TopicKind kind,
                                struct subscription *subscription)
{
    struct subscriber *owner = subscription->owner;
    bool is_for_events = topic_may_carry_events(kind, subscription->topic->name);

    if (subscription->weight > 0) {
        topics_set_weight(subscription, 0);
        broker_client_report(self->broker, kind, subscription->topic->name);
    }
    if (subscription->is_active) {
        owner->active[kind]--;
        owner->active_for_events -= is_for_events;
        self->active_for_events -= is_for_events;
    }
    self->for_events -= is_for_events;
    topics_remove(&self->topics[kind], &owner->of_kind[kind], subscription);
}

static void free_if_empty(struct subscribers *self, struct subscriber *subscriber)
{
    for (int kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        if (!LIST_EMPTY(&subscriber->of_kind[kind].all)) {
            return;
        }
    }
    subscriber->client->subscriber = NULL;
    LIST_REMOVE(subscriber, link);
    self->count--;
    free(subscriber);
}

void subscribers_remove(struct subscribers *self, TopicKind kind, struct subscription *subscription)
{
    struct subscriber *owner = subscription->owner;

    remove_subscription(self, kind, subscription);
    free_if_empty(self, owner);
}

/* The inactive ones are the newest, and so come first. */
static void remove_of_client(struct subscribers *self, struct resp_client *client, bool active_too)
{
    struct subscriber *subscriber = client->subscriber;

    if (subscriber == NULL) {
        return;
    }
    for (int kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        for (struct subscription *each = LIST_FIRST(&subscriber->of_kind[kind].all), *next;
             each != NULL && (active_too || !each->is_active); each = next) {
            next = LIST_NEXT(each, in_owner);
            remove_subscription(self, (TopicKind)kind, each);
        }
    }
    free_if_empty(self, subscriber);
}

void subscribers_remove_inactive(struct subscribers *self, struct resp_client *client)
{
    remove_of_client(self, client, false);
}

void subscribers_remove_client(struct subscribers *self, struct resp_client *client)
{
    remove_of_client(self, client, true);
}

/* As in Redis, a client is disconnected if its user has lost the right to a subscription. */
static bool is_allowed(struct resp_client *client, TopicKind kind, Bytes name, Bytes channel,
                       Bytes payload)
{
    const User *user = caller_user(client->caller);

    if (user != NULL && user_may_receive(user, channel, payload)) {
        return true;
    }
    if (user == NULL || !user_may_subscribe(user, kind, name)) {
        push_disconnect(client, COUNTER_SUBSCRIBERS_REVOKED);
    }
    return false;
}

static uint64_t deliver_to_topic(struct subscribers *self, TopicKind kind,
                                 const struct topic *topic, Bytes channel, Bytes payload)
{
    static const char *const words[SUBSCRIPTION_KINDS] = {"message", "pmessage", "smessage"};
    uint64_t work = 0;

    for (const struct subscription *each = LIST_FIRST(&topic->subscriptions); each != NULL;
         each = LIST_NEXT(each, in_topic)) {
        struct resp_client *client = ((struct subscriber *)each->owner)->client;

        if (each->is_active && !client->closed &&
            is_allowed(client, kind, topic->name, channel, payload)) {
            struct buffer *out = push_begin(client, 3 + (kind == TOPIC_KIND__PATTERN), words[kind]);

            if (kind == TOPIC_KIND__PATTERN) {
                output_bulk(out, topic->name);
            }
            output_bulk(out, channel);
            output_bulk(out, payload);
            push_send(client);
            client->shared->host->counters[COUNTER_MESSAGES_DELIVERED] += !client->closed;
        }
        self->has_closed |= client->closed;
        work += WORK_OF_DELIVERY + channel.len + payload.len;
    }
    return work;
}

uint64_t subscribers_deliver(struct subscribers *self, TopicKind kind, Bytes channel, Bytes payload)
{
    const struct topics *patterns = &self->topics[TOPIC_KIND__PATTERN];
    const struct topic *topic = topics_find(&self->topics[kind], channel);
    uint64_t work = WORK_OF_DELIVERY;

    if (topic != NULL) {
        work += deliver_to_topic(self, kind, topic, channel, payload);
    }
    for (topic = NULL; kind == TOPIC_KIND__CHANNEL &&
                       (topic = topics_next_match(patterns, topic, channel, &work)) != NULL;) {
        work += deliver_to_topic(self, TOPIC_KIND__PATTERN, topic, channel, payload);
    }
    return work;
}

static uint64_t deliver_in_database(struct subscribers *self, const char *start, uint32_t database,
                                    Bytes end, Bytes payload)
{
    struct buffer channel = {0};

    buffer_print(&channel, "%s%" PRIu32 "__:", start, database);
    buffer_append(&channel, end);

    uint64_t work = subscribers_deliver(self, TOPIC_KIND__CHANNEL, buffer_bytes(&channel), payload);
    buffer_release(&channel);
    return work;
}

uint64_t subscribers_deliver_event(struct subscribers *self, const KeyEvent *event,
                                   uint32_t setting)
{
    Bytes name = bytes_of_text(event->name);
    uint64_t work = 0;

    if (setting & EVENTS_BY_KEY) {
        work += deliver_in_database(self, KEYSPACE_CHANNEL, event->database, event->key, name);
    }
    if (setting & EVENTS_BY_NAME) {
        work += deliver_in_database(self, KEYEVENT_CHANNEL, event->database, name, event->key);
    }
    return work;
}

void subscribers_disconnect(struct subscribers *self, bool only_for_events)
{
    for (struct subscriber *each = LIST_FIRST(&self->all); each; each = LIST_NEXT(each, link)) {
        if (only_for_events ? each->active_for_events > 0 : subscriber_is_active(each->client)) {
            push_disconnect(each->client, COUNTER_SUBSCRIBERS_INTERRUPTED);
            self->has_closed = true;
        }
    }
    subscribers_sweep(self);
}

void subscribers_sweep(struct subscribers *self)
{
    for (struct subscriber *each = LIST_FIRST(&self->all), *next; self->has_closed && each != NULL;
         each = next) {
        next = LIST_NEXT(each, link);
        if (each->client->closed) {
            subscribers_remove_client(self, each->client);
        }
    }
    self->has_closed = false;
}
