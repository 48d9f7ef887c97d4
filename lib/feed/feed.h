/* One end of a feed: items between a kvd and a worker, in order, once, and without gaps.
 *
 * The host may lose, repeat and reorder messages, so the items form a run of bytes that is
 * numbered, acknowledged and sent again. A feed that cannot go on ends, and both sides then know
 * that items may be missing. feed_client.h and feed_server.h open and end feeds. */
#ifndef FEED_FEED_H
#define FEED_FEED_H

#include "cluster/host.h"

/* The shard whose leader is the broker of pub/sub. */
#define BROKER_SHARD 0

/* Set the first part, and zero the rest. */
struct feed {
    struct host *host;
    peer_id peer;
    Feed__Purpose purpose;
    uint64_t session;
    uint64_t token;

    struct buffer output; /* from the offset `output_start` on */
    uint64_t output_start;
    uint64_t acknowledged;
    uint64_t sent;
    uint64_t resend_at_us;

    struct buffer input; /* up to the offset `received` */
    uint64_t received;
    uint64_t taken;
    uint64_t reported;     /* as received, to the other side */
    uint64_t report_at_us; /* 0 while no frame is owed */
    uint64_t heard_us;
};

void feed_release(struct feed *self);

/* The item leaves with the next feed_flush(). */
void feed_put(struct feed *self, const FeedItem *item);
void feed_put_packed(struct feed *self, Bytes item);

/* The bytes that the other side has not acknowledged. */
size_t feed_backlog(const struct feed *self);

/* Takes a DATA or PROBE of this session. */
void feed_receive(struct feed *self, const Feed *frame);

/* The next item, in the arena, if it has arrived and ends by the offset `limit`; otherwise NULL. A
 * malformed one is INVALID. */
FeedItem *feed_take(struct feed *self, uint64_t limit, struct arena *arena);

/* Sends what is due, and returns the next deadline. */
uint64_t feed_flush(struct feed *self);

/* A frame of this session without data, and a way to send one. */
Feed feed_frame(const struct feed *self, Feed__Kind kind);
void feed_send(struct feed *self, const Feed *frame);

static inline FeedItem feed_item(FeedItem__Kind kind, TopicKind topic, Bytes name)
{
    FeedItem item = FEED_ITEM__INIT;

    item.kind = kind;
    item.topic = topic;
    item.name = name;
    return item;
}

#endif
