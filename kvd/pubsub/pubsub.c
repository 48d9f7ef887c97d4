/* A kvd's part in pub/sub, keyspace events and tracking. */
#include "kvd/pubsub/pubsub.h"

#include "base/memory.h"
#include "types/event_classes.h"

/* Tracking is safe without the feeds, at the price of flushes, so it does not wait long. */
#define KEYS_PATIENCE_US SECOND_US

/* While some shard's changes cannot be heard, caches are flushed this often. */
#define DEAF_FLUSH_US SECOND_US

static uint64_t count_subscribers(void *context, TopicKind kind, Bytes name)
{
    const struct topic *topic =
        topics_find(&((struct pubsub *)context)->subscribers.topics[kind], name);

    return topic != NULL ? topic->weight : 0;
}

static void on_message(void *context, const FeedItem *message)
{
    struct pubsub *self = context;

    subscribers_deliver(&self->subscribers, message->topic, message->name, message->payload);
}

static void on_message_loss(void *context)
{
    subscribers_disconnect(&((struct pubsub *)context)->subscribers, false);
}

uint32_t pubsub_event_setting(const struct pubsub *self)
{
    const Map *map = self->cluster != NULL ? cluster_view_map(self->cluster) : NULL;

    return map != NULL ? map->keyspace_events : 0;
}

static bool has_events(const struct pubsub *self)
{
    return event_setting_classes(pubsub_event_setting(self)) != 0;
}

static void on_events(void *context, const FeedItem *item)
{
    event_queue_add(&((struct pubsub *)context)->event_queue, item);
}

static void on_events_gap(void *context)
{
    struct pubsub *self = context;

    if (has_events(self) && self->subscribers.active_for_events > 0) {
        subscribers_disconnect(&self->subscribers, true);
    }
}

static void on_keys(void *context, const FeedItem *item)
{
    struct pubsub *self = context;

    if (item->kind == FEED_ITEM__KIND__CHANGED) {
        tracking_invalidate(&self->tracking, item);
    } else {
        self->tracking.flush_is_due = true;
    }
}

static void on_keys_gap(void *context)
{
    struct pubsub *self = context;

    self->tracking.hears_all = self->keys.is_complete;
    self->flush_at_us = self->host->now_us(self->host) + DEAF_FLUSH_US;
    tracking_flush(&self->tracking);
}

struct pubsub *pubsub_create(const struct settings *settings, struct host *host)
{
    struct pubsub *self = memory_allocate(sizeof(*self));
    struct broker_hooks hooks = {count_subscribers, on_message, on_message_loss, self};

    *self = (struct pubsub){
        .settings = settings,
        .host = host,
        .events = {host, FEED__PURPOSE__EVENTS, on_events, on_events_gap, .context = self},
        .keys = {host, FEED__PURPOSE__KEYS, on_keys, on_keys_gap, .context = self},
    };
    broker_client_init(&self->broker, host, hooks, settings->request_timeout_us);
    subscribers_init(&self->subscribers, &self->broker, host->random(host));
    event_queue_init(&self->event_queue, &self->subscribers);
    tracking_init(&self->tracking, host->random(host));
    TAILQ_INIT(&self->waiting);
    return self;
}

void pubsub_destroy(struct pubsub *self)
{
    for (struct pubsub_request *each = TAILQ_FIRST(&self->waiting), *next; each; each = next) {
        next = TAILQ_NEXT(each, link);
        arena_release(each->call.arena);
    }
    broker_client_release(&self->broker);
    change_client_release(&self->events);
    event_queue_clear(&self->event_queue);
    change_client_release(&self->keys);
    free(self);
}

void pubsub_forget_client(struct pubsub *self, struct resp_client *client)
{
    subscribers_remove_client(&self->subscribers, client);
    tracking_stop(&self->tracking, client);
}

void pubsub_await(struct pubsub *self, struct pubsub_request *request)
{
    arena_retain(request->call.arena);
    request->deadline_us =
        self->host->now_us(self->host) + (request->need == PUBSUB_NEEDS_KEYS
                                              ? KEYS_PATIENCE_US
                                              : self->settings->request_timeout_us);
    TAILQ_INSERT_TAIL(&self->waiting, request, link);
}

static bool take_admin_reply(struct pubsub *self, const AdminReply *reply)
{
    for (struct pubsub_request *each = TAILQ_FIRST(&self->waiting); each != NULL;
         each = TAILQ_NEXT(each, link)) {
        if (each->need == PUBSUB_NEEDS_SETTING && setting_change_receive(&each->change, reply)) {
            return true;
        }
    }
    return false;
}

bool pubsub_receive(struct pubsub *self, const struct envelope *envelope)
{
    if (envelope->type != MESSAGE_FEED) {
        return envelope->type == MESSAGE_ADMIN_REPLY && take_admin_reply(self, envelope->body);
    }

    const Feed *frame = envelope->body;
    if (frame->purpose == FEED__PURPOSE__BROKER) {
        broker_client_receive(&self->broker, envelope->from, frame);
    } else {
        change_client_receive(frame->purpose == FEED__PURPOSE__KEYS ? &self->keys : &self->events,
                              self->cluster, envelope->from, frame);
    }
    return true;
}

static bool is_met(const struct pubsub *self, const struct pubsub_request *request)
{
    switch (request->need) {
    case PUBSUB_NEEDS_KEYS:
        return self->keys.is_complete;
    case PUBSUB_NEEDS_EVENTS:
        return self->events.is_complete || !has_events(self);
    default:
        return setting_change_has_spread(&request->change, self->cluster);
    }
}

static const char *error_at_deadline(const struct pubsub_request *request)
{
    switch (request->need) {
    case PUBSUB_NEEDS_KEYS:
        return NULL;
    case PUBSUB_NEEDS_EVENTS:
        return "UNAVAILABLE nothing was subscribed to: keyspace events need a leader for every "
               "shard, and this node cannot reach them all";
    default:
        return setting_change_error(&request->change);
    }
}

void pubsub_review(struct pubsub *self)
{
    broker_client_review(&self->broker, self->cluster, self->subscribers.count > 0);

    for (struct pubsub_request *each = TAILQ_FIRST(&self->waiting), *next; each; each = next) {
        bool is_ready = is_met(self, each);

        next = TAILQ_NEXT(each, link);
        if (is_ready || self->host->now_us(self->host) >= each->deadline_us) {
            struct arena *arena = each->call.arena;

            TAILQ_REMOVE(&self->waiting, each, link);
            each->on_ready(each, is_ready ? NULL : error_at_deadline(each));
            arena_release(arena);
        }
    }
}

static uint64_t keep_caches_right(struct pubsub *self, bool is_awaited)
{
    uint64_t deadline_us =
        change_client_end_turn(&self->keys, self->cluster, is_awaited || self->tracking.count > 0);
    bool is_deaf = self->tracking.count > 0 && !self->keys.is_complete;

    if (self->tracking.flush_is_due ||
        (is_deaf && self->host->now_us(self->host) >= self->flush_at_us)) {
        on_keys_gap(self);
    }
    return min_u64(deadline_us, is_deaf ? self->flush_at_us : NEVER);
}

uint64_t pubsub_end_turn(struct pubsub *self)
{
    uint64_t deadline_us = NEVER;
    bool keys_are_awaited = false;

    for (struct pubsub_request *each = TAILQ_FIRST(&self->waiting); each != NULL;
         each = TAILQ_NEXT(each, link)) {
        keys_are_awaited |= each->need == PUBSUB_NEEDS_KEYS;
        deadline_us = min_u64(deadline_us, is_met(self, each) ? self->host->now_us(self->host)
                                                              : each->deadline_us);
        if (each->need == PUBSUB_NEEDS_SETTING) {
            deadline_us =
                min_u64(deadline_us, setting_change_send(&each->change, self->host, self->cluster));
        }
    }

    deadline_us = min_u64(deadline_us, keep_caches_right(self, keys_are_awaited));
    deadline_us = min_u64(deadline_us, change_client_end_turn(&self->events, self->cluster,
                                                              self->subscribers.for_events > 0));
    if (!self->events.is_complete) {
        on_events_gap(self);
    }
    if (event_queue_end_turn(&self->event_queue)) {
        deadline_us = self->host->now_us(self->host);
    }
    subscribers_sweep(&self->subscribers);
    return min_u64(deadline_us, broker_client_flush(&self->broker, self->cluster));
}
