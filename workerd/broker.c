/* The broker of pub/sub. */
#include "workerd/broker.h"

#include "base/memory.h"
#include "command/glob.h"
#include "feed/feed_server.h"
#include "feed/topics.h"

/* What one kvd's items may take of a turn, in steps of matching or bytes copied. */
#define WORK_PER_TURN (4 * MIB)
#define WORK_OF_ITEM KIB

/* For one LIST_TOPICS. */
#define LIST_MAX_BYTES (32 * MIB)
#define LIST_MAX_WORK (128 * MIB)

enum {
    TOPIC_KINDS = TOPIC_KIND__SHARD_CHANNEL + 1
};

struct member {
    struct feed_session session; /* first */
    struct subscriptions subscriptions[TOPIC_KINDS];
    uint64_t holds;
    uint64_t last_message; /* that it was sent */

    /* An item counts only once this worker is known to have led after its arrival. Otherwise it
     * could answer a PUBLISH that the subscribers of its successor never get. */
    uint64_t confirmed; /* an offset in the feed */
    uint64_t awaited;   /* the same, once `round` is confirmed */
    uint64_t round;
    bool has_more; /* its share of the turn was used up */
};

struct broker {
    struct feed_server server; /* first */
    struct replica *replica;   /* NULL while it does not lead */
    struct topics topics[TOPIC_KINDS];
    uint64_t last_message;
    uint64_t work;
};

static struct member *first_member(const struct broker *self)
{
    return (struct member *)LIST_FIRST(&self->server.sessions);
}

static struct member *next_member(const struct member *member)
{
    return (struct member *)LIST_NEXT(&member->session, link);
}

static void announce_loss(struct broker *self)
{
    FeedItem loss = feed_item(FEED_ITEM__KIND__LOSS, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));

    for (struct member *each = first_member(self); each != NULL; each = next_member(each)) {
        feed_put(&each->session.feed, &loss);
    }
}

/* A transaction that it holds may have committed, and nobody is left to publish its messages. */
static void on_end(struct feed_server *server, struct feed_session *session)
{
    struct broker *self = (struct broker *)server;
    struct member *member = (struct member *)session;

    for (int kind = 0; kind < TOPIC_KINDS; kind++) {
        topics_remove_all(&self->topics[kind], &member->subscriptions[kind]);
    }
    if (member->holds > 0) {
        announce_loss(self);
    }
}

struct broker *broker_create(struct host *host, const struct cluster_view *cluster)
{
    struct broker *self = memory_zeroed(1, sizeof(*self));

    self->server = (struct feed_server){
        .host = host, .cluster = cluster, .session_bytes = sizeof(struct member), .on_end = on_end};
    for (int kind = 0; kind < TOPIC_KINDS; kind++) {
        topics_init(&self->topics[kind], kind == TOPIC_KIND__PATTERN, host->random(host));
    }
    return self;
}

void broker_destroy(struct broker *self)
{
    feed_server_end_all(&self->server, false);
    free(self);
}

void broker_lead(struct broker *self, struct replica *replica)
{
    feed_server_end_all(&self->server, true);
    self->replica = replica;
}

void broker_receive(struct broker *self, peer_id from, const Feed *frame)
{
    if (self->replica != NULL || frame->kind != FEED__KIND__OPEN) {
        feed_server_receive(&self->server, from, frame, NULL, 0);
    }
}

static void set_subscribers(struct broker *self, struct member *member, const FeedItem *item)
{
    struct topics *topics = &self->topics[item->topic];
    struct subscriptions *own = &member->subscriptions[item->topic];
    struct subscription *subscription = topics_set(topics, own, member, item->name, item->number);

    if (item->number == 0) {
        topics_remove(topics, own, subscription);
    }
}

/* Each kvd gets a message once, however many of its topics match. */
static uint64_t reach_topic(struct broker *self, const struct topic *topic, const FeedItem *message)
{
    if (topic == NULL || message == NULL) {
        return topic != NULL ? topic->weight : 0;
    }

    for (const struct subscription *each = LIST_FIRST(&topic->subscriptions); each != NULL;
         each = LIST_NEXT(each, in_topic)) {
        struct member *member = each->owner;

        if (member->last_message != self->last_message) {
            member->last_message = self->last_message;
            feed_put(&member->session.feed, message);
            self->work += message->payload.len;
        }
    }
    return topic->weight;
}

/* Counts the receivers of a channel, and sends them the message unless it is NULL. */
static uint64_t reach(struct broker *self, const FeedItem *item, const FeedItem *message)
{
    const struct topics *patterns = &self->topics[TOPIC_KIND__PATTERN];
    const struct topic *pattern = NULL;

    self->last_message++;
    uint64_t count =
        reach_topic(self, topics_find(&self->topics[item->topic], item->name), message);
    while (item->topic == TOPIC_KIND__CHANNEL &&
           (pattern = topics_next_match(patterns, pattern, item->name, &self->work)) != NULL) {
        count += reach_topic(self, pattern, message);
    }
    return count;
}

static void list_topics(struct broker *self, const FeedItem *item, FeedItem *answer,
                        struct arena *arena)
{
    struct glob *glob = glob_compile(item->name, arena);
    uint64_t size_bytes = 0;
    uint64_t work = 0;

    for (const struct topic *each = TAILQ_FIRST(&self->topics[item->topic].all); each != NULL;
         each = TAILQ_NEXT(each, link)) {
        work += glob_work(glob, each->name);
        if (work > LIST_MAX_WORK || size_bytes > LIST_MAX_BYTES) {
            answer->n_names = 0;
            answer->number = 1;
            break;
        }
        if (glob_matches(glob, each->name)) {
            ARENA_APPEND(arena, answer->names, answer->n_names, each->name);
            size_bytes += sizeof(Bytes) + each->name.len;
        }
    }
    self->work += work;
}

static void answer_item(struct broker *self, struct member *member, const FeedItem *item,
                        struct arena *arena)
{
    FeedItem answer = feed_item(FEED_ITEM__KIND__ANSWER, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));
    FeedItem message = *item;

    switch (item->kind) {
    case FEED_ITEM__KIND__PUBLISH:
        message.kind = FEED_ITEM__KIND__MESSAGE;
        answer.number = reach(self, item, &message);
        break;
    case FEED_ITEM__KIND__COUNT_RECEIVERS:
        answer.number = reach(self, item, NULL);
        break;
    case FEED_ITEM__KIND__COUNT_SUBSCRIBERS:
        answer.number =
            reach_topic(self, topics_find(&self->topics[item->topic], item->name), NULL);
        break;
    case FEED_ITEM__KIND__COUNT_TOPICS:
        answer.number = self->topics[item->topic].count;
        break;
    case FEED_ITEM__KIND__LIST_TOPICS:
        list_topics(self, item, &answer, arena);
        break;
    case FEED_ITEM__KIND__HOLD:
        member->holds++;
        break;
    default:
        break;
    }
    feed_put(&member->session.feed, &answer);
}

static void run_item(struct broker *self, struct member *member, const FeedItem *item,
                     struct arena *arena)
{
    switch (item->kind) {
    case FEED_ITEM__KIND__SUBSCRIBERS:
        set_subscribers(self, member, item);
        break;
    case FEED_ITEM__KIND__ABANDON:
        announce_loss(self);
        member->holds -= member->holds > 0;
        break;
    case FEED_ITEM__KIND__RELEASE:
        member->holds -= member->holds > 0;
        break;
    default:
        answer_item(self, member, item, arena);
        break;
    }
}

static bool round_is_confirmed(const struct broker *self, const struct member *member)
{
    return member->confirmed < member->awaited &&
           member->round <= replica_status(self->replica)->confirmed_round;
}

static void confirm(struct broker *self, struct member *member)
{
    if (round_is_confirmed(self, member)) {
        member->confirmed = member->awaited;
    }
    if (member->confirmed == member->awaited && member->awaited < member->session.feed.received) {
        member->awaited = member->session.feed.received;
        member->round = replica_confirm_leadership(self->replica, true);
    }
    if (round_is_confirmed(self, member)) {
        member->confirmed = member->awaited;
    }
}

static void serve(struct broker *self, struct member *member)
{
    struct arena *arena = arena_create();
    const FeedItem *item = NULL;

    self->work = 0;
    while (self->work < WORK_PER_TURN &&
           (item = feed_take(&member->session.feed, member->confirmed, arena)) != NULL) {
        self->work += WORK_OF_ITEM + item->name.len + item->payload.len;
        run_item(self, member, item, arena);
    }
    member->has_more = item != NULL;
    arena_release(arena);
}

void broker_work(struct broker *self)
{
    for (struct member *each = first_member(self); each != NULL; each = next_member(each)) {
        confirm(self, each);
        if (each->has_more || each->session.feed.taken < each->confirmed) {
            serve(self, each);
        }
    }
}

uint64_t broker_end_turn(struct broker *self)
{
    uint64_t deadline_us = feed_server_end_turn(&self->server);

    for (struct member *each = first_member(self); each != NULL; each = next_member(each)) {
        if (each->has_more || round_is_confirmed(self, each)) {
            return self->server.host->now_us(self->server.host);
        }
    }
    return deadline_us;
}
