/* kvd's feed to the broker of pub/sub. */
#include "kvd/pubsub/broker_client.h"

/* Calls stay unsent while the feed holds the first, and are refused at the second. */
#define BACKLOG_BYTES (8 * MIB)
#define CALLS_MAX_BYTES (256 * MIB)

/* An idle cluster has no feeds, but one that publishes now and then need not open one each time. */
#define LINGER_US (5 * SECOND_US)

static uint64_t now_us(const struct broker_client *self)
{
    return self->feed.feed.host->now_us(self->feed.feed.host);
}

void broker_client_init(struct broker_client *self, struct host *host, struct broker_hooks hooks,
                        uint64_t timeout_us)
{
    *self = (struct broker_client){
        .feed.feed = {.host = host, .purpose = FEED__PURPOSE__BROKER},
        .hooks = hooks,
        .timeout_us = timeout_us,
    };
    TAILQ_INIT(&self->sent);
    TAILQ_INIT(&self->unsent);
}

void broker_client_release(struct broker_client *self)
{
    TAILQ_CONCAT(&self->sent, &self->unsent, link);
    for (struct broker_call *each = TAILQ_FIRST(&self->sent), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        arena_release(each->arena);
    }
    feed_release(&self->feed.feed);
}

FeedItem *broker_call_add(struct broker_call *self, FeedItem__Kind kind, TopicKind topic,
                          Bytes name)
{
    FeedItem *item = arena_allocate(self->arena, sizeof(*item));

    *item = feed_item(kind, topic, name);
    ARENA_APPEND(self->arena, self->items, self->item_count, item);
    self->answer_count += kind != FEED_ITEM__KIND__SUBSCRIBERS;
    return item;
}

void broker_client_submit(struct broker_client *self, struct broker_call *call)
{
    arena_retain(call->arena);
    call->answers = arena_zeroed(call->arena, call->answer_count, sizeof(*call->answers));
    call->deadline_us = now_us(self) + self->timeout_us;
    for (size_t i = 0; i < call->item_count; i++) {
        call->size_bytes +=
            sizeof(FeedItem) + call->items[i]->name.len + call->items[i]->payload.len;
    }
    self->size_bytes += call->size_bytes;
    TAILQ_INSERT_TAIL(&self->unsent, call, link);
}

bool broker_client_is_full(const struct broker_client *self)
{
    return self->size_bytes >= CALLS_MAX_BYTES;
}

bool broker_client_is_idle(const struct broker_client *self)
{
    return TAILQ_EMPTY(&self->sent) && TAILQ_EMPTY(&self->unsent);
}

static void put(struct broker_client *self, FeedItem *item)
{
    if (item->kind == FEED_ITEM__KIND__SUBSCRIBERS) {
        item->number = self->hooks.count_subscribers(self->hooks.context, item->topic, item->name);
    }
    self->holds += item->kind == FEED_ITEM__KIND__HOLD;
    feed_put(&self->feed.feed, item);
}

void broker_client_report(struct broker_client *self, TopicKind topic, Bytes name)
{
    FeedItem item = feed_item(FEED_ITEM__KIND__SUBSCRIBERS, topic, name);

    if (self->feed.state == FEED_OPEN) {
        put(self, &item);
    }
}

void broker_client_end_hold(struct broker_client *self, uint64_t session, FeedItem__Kind kind)
{
    FeedItem item = feed_item(kind, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));

    if (self->feed.state == FEED_OPEN && session == self->feed.feed.session) {
        self->holds--;
        put(self, &item);
    }
}

static void end_call(struct broker_client *self, struct broker_calls *list,
                     struct broker_call *call, enum broker_outcome outcome)
{
    struct arena *arena = call->arena;

    TAILQ_REMOVE(list, call, link);
    self->size_bytes -= call->size_bytes;
    self->wanted_until_us = now_us(self) + LINGER_US;
    call->callback(call, outcome);
    arena_release(arena);
}

/* The calls that may be repeated go back to the front, so the order of deadlines holds. */
static void on_lost(struct broker_client *self)
{
    struct broker_calls again = TAILQ_HEAD_INITIALIZER(again);

    self->answers_to_skip = 0;
    self->holds = 0;
    self->hooks.on_loss(self->hooks.context);

    for (struct broker_call *each = TAILQ_FIRST(&self->sent), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        if (each->is_repeatable) {
            TAILQ_REMOVE(&self->sent, each, link);
            TAILQ_INSERT_TAIL(&again, each, link);
            each->answered = 0;
            each->session = 0;
        } else {
            end_call(self, &self->sent, each, BROKER_UNKNOWN);
        }
    }
    TAILQ_CONCAT(&again, &self->unsent, link);
    TAILQ_CONCAT(&self->unsent, &again, link);
}

static void on_answer(struct broker_client *self, const FeedItem *item)
{
    struct broker_call *call = TAILQ_FIRST(&self->sent);

    if (self->answers_to_skip > 0 || call == NULL) {
        self->answers_to_skip -= self->answers_to_skip > 0;
        return;
    }

    /* As from the broker, the number 1 says that there are too many names. */
    FeedItem *answer = &call->answers[call->answered++];
    bool has_room = item->n_names == 0 || arena_size(call->arena) < TRANSACTION_MAX_BYTES;
    *answer = (FeedItem){.number = has_room ? item->number : 1};
    for (size_t i = 0; has_room && i < item->n_names; i++) {
        ARENA_APPEND(call->arena, answer->names, answer->n_names,
                     arena_copy_bytes(call->arena, item->names[i]));
    }
    if (call->answered == call->answer_count) {
        end_call(self, &self->sent, call, BROKER_ANSWERED);
    }
}

void broker_client_receive(struct broker_client *self, peer_id from, const Feed *frame)
{
    if (feed_client_receive(&self->feed, from, frame) == FEED_NEWS_LOST) {
        on_lost(self);
        return;
    }

    struct arena *arena = arena_create();
    for (const FeedItem *item; (item = feed_take(&self->feed.feed, NEVER, arena)) != NULL;) {
        if (item->kind == FEED_ITEM__KIND__ANSWER) {
            on_answer(self, item);
        } else if (item->kind == FEED_ITEM__KIND__MESSAGE) {
            self->hooks.on_message(self->hooks.context, item);
        } else {
            self->hooks.on_loss(self->hooks.context);
        }
    }
    arena_release(arena);
}

static void end_overdue_calls(struct broker_client *self)
{
    uint64_t time_us = now_us(self);
    struct broker_call *call = NULL;

    while ((call = TAILQ_FIRST(&self->sent)) != NULL && call->deadline_us <= time_us) {
        self->answers_to_skip += call->answer_count - call->answered;
        end_call(self, &self->sent, call, BROKER_UNKNOWN);
    }
    while ((call = TAILQ_FIRST(&self->unsent)) != NULL && call->deadline_us <= time_us) {
        end_call(self, &self->unsent, call, BROKER_NOT_REACHED);
    }
}

void broker_client_review(struct broker_client *self, const struct cluster_view *cluster,
                          bool has_subscribers)
{
    if (self->feed.state == FEED_CLOSED && broker_client_is_idle(self)) {
        return;
    }

    bool is_wanted = has_subscribers || self->holds > 0 || !broker_client_is_idle(self) ||
                     now_us(self) < self->wanted_until_us;
    struct route route = is_wanted ? cluster_view_shard_leader(cluster, BROKER_SHARD)
                                   : (struct route){.peer = PEER_NONE};
    if (feed_client_follow(&self->feed, route, cluster) == FEED_NEWS_LOST) {
        on_lost(self);
    }
    end_overdue_calls(self);
}

static uint64_t deadline_of(const struct broker_calls *list)
{
    return TAILQ_EMPTY(list) ? NEVER : TAILQ_FIRST(list)->deadline_us;
}

uint64_t broker_client_flush(struct broker_client *self, const struct cluster_view *cluster)
{
    struct broker_call *call = NULL;

    if (self->feed.state == FEED_CLOSED && !broker_client_is_idle(self)) {
        feed_client_follow(&self->feed, cluster_view_shard_leader(cluster, BROKER_SHARD), cluster);
    }
    while (self->feed.state == FEED_OPEN && feed_backlog(&self->feed.feed) < BACKLOG_BYTES &&
           (call = TAILQ_FIRST(&self->unsent)) != NULL) {
        TAILQ_REMOVE(&self->unsent, call, link);
        TAILQ_INSERT_TAIL(&self->sent, call, link);
        call->session = self->feed.feed.session;
        for (size_t i = 0; i < call->item_count; i++) {
            put(self, call->items[i]);
        }
    }
    return min_u64(feed_client_flush(&self->feed),
                   min_u64(deadline_of(&self->sent), deadline_of(&self->unsent)));
}
