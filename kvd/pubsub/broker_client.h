/* kvd's feed to the broker of pub/sub (workerd/broker.h): calls go out, and messages come in. */
#ifndef KVD_PUBSUB_BROKER_CLIENT_H
#define KVD_PUBSUB_BROKER_CLIENT_H

#include <sys/queue.h>

#include "feed/feed_client.h"

enum broker_outcome {
    BROKER_ANSWERED,
    BROKER_NOT_REACHED,
    BROKER_UNKNOWN,
};

/* Items that go to the broker together. Set the first part, and zero the rest. */
struct broker_call {
    struct arena *arena;
    bool is_repeatable; /* so it may go to the next broker too */

    /* Comes exactly once, by the timeout, and never from within a call to the client. */
    void (*callback)(struct broker_call *self, enum broker_outcome outcome);

    FeedItem **items;
    size_t item_count;
    FeedItem *answers; /* for the items that get one */
    size_t answer_count;
    uint64_t session; /* that it was sent in, or 0 */

    size_t answered;
    size_t size_bytes;
    uint64_t deadline_us;
    TAILQ_ENTRY(broker_call) link;
};

struct broker_hooks {
    uint64_t (*count_subscribers)(void *context, TopicKind topic, Bytes name);
    void (*on_message)(void *context, const FeedItem *message);
    void (*on_loss)(void *context); /* a message may be missing from here on */
    void *context;
};

struct broker_client {
    struct feed_client feed;
    struct broker_hooks hooks;
    uint64_t timeout_us;

    TAILQ_HEAD(broker_calls, broker_call) sent, unsent;
    size_t size_bytes;
    size_t answers_to_skip; /* of calls that are out of time */
    size_t holds;
    uint64_t wanted_until_us;
};

void broker_client_init(struct broker_client *self, struct host *host, struct broker_hooks hooks,
                        uint64_t timeout_us);

/* Calls no callbacks, but gives up the calls' arenas. */
void broker_client_release(struct broker_client *self);

/* The bytes must last as long as the call. The number of a SUBSCRIBERS is set when it is sent. */
FeedItem *broker_call_add(struct broker_call *self, FeedItem__Kind kind, TopicKind topic,
                          Bytes name);

/* For a call whose last item gets an answer. The call lives in its arena, which is retained. */
void broker_client_submit(struct broker_client *self, struct broker_call *call);

/* Whether so much is under way that further calls should be refused. */
bool broker_client_is_full(const struct broker_client *self);
bool broker_client_is_idle(const struct broker_client *self);

/* Tells the present broker, if there is one, how many subscribers a topic now has. */
void broker_client_report(struct broker_client *self, TopicKind topic, Bytes name);

/* Sends RELEASE or ABANDON for a HOLD that was sent in this session, unless that has ended. */
void broker_client_end_hold(struct broker_client *self, uint64_t session, FeedItem__Kind kind);

void broker_client_receive(struct broker_client *self, peer_id from, const Feed *frame);

/* Follows the broker, and ends the calls that are out of time. */
void broker_client_review(struct broker_client *self, const struct cluster_view *cluster,
                          bool has_subscribers);

/* Sends what is due, and returns the next deadline. */
uint64_t broker_client_flush(struct broker_client *self, const struct cluster_view *cluster);

#endif
