/* kvd's end of a feed. */
#include "feed/feed_client.h"

#define OPEN_RETRY_US (100 * MILLISECOND_US)
#define PROBE_US (500 * MILLISECOND_US)

/* The worker's gossip may still arrive while nothing reaches the worker. */
#define SILENCE_US (3 * SECOND_US)

static enum feed_news forget(struct feed_client *self)
{
    struct feed *feed = &self->feed;
    bool was_open = self->state == FEED_OPEN;

    feed_release(feed);
    *self = (struct feed_client){
        .feed = {.host = feed->host, .purpose = feed->purpose, .session = feed->session}};
    return was_open ? FEED_NEWS_LOST : FEED_NEWS_NONE;
}

enum feed_news feed_client_close(struct feed_client *self)
{
    if (self->state == FEED_OPEN) {
        Feed frame = feed_frame(&self->feed, FEED__KIND__END);
        feed_send(&self->feed, &frame);
    }
    return forget(self);
}

enum feed_news feed_client_receive(struct feed_client *self, peer_id from, const Feed *frame)
{
    struct feed *feed = &self->feed;

    if (self->state == FEED_CLOSED || from != feed->peer || frame->session != feed->session) {
        return FEED_NEWS_NONE;
    }
    if (self->state == FEED_OPENING && frame->kind == FEED__KIND__OPEN) {
        self->state = FEED_OPEN;
        feed->token = frame->token;
        feed->heard_us = feed->host->now_us(feed->host);
        return FEED_NEWS_OPENED;
    }
    if (self->state != FEED_OPEN || frame->token != feed->token) {
        return FEED_NEWS_NONE;
    }
    if (frame->kind == FEED__KIND__END) {
        return forget(self);
    }
    feed_receive(feed, frame);
    return FEED_NEWS_ITEMS;
}

static bool is_silent(const struct feed_client *self, const struct cluster_view *cluster)
{
    const struct feed *feed = &self->feed;
    uint64_t since_us = max_u64(feed->heard_us, cluster_view_busy_until_us(cluster, feed->peer));

    return self->state == FEED_OPEN && feed->host->now_us(feed->host) > since_us + SILENCE_US;
}

enum feed_news feed_client_follow(struct feed_client *self, struct route route,
                                  const struct cluster_view *cluster)
{
    struct feed *feed = &self->feed;
    enum feed_news news = FEED_NEWS_NONE;

    if (self->state != FEED_CLOSED &&
        (!route_equal(route, self->route) || is_silent(self, cluster))) {
        news = feed_client_close(self);
    }
    if (self->state == FEED_CLOSED && route.peer != PEER_NONE) {
        self->state = FEED_OPENING;
        self->route = route;
        feed->peer = route.peer;
        feed->session = feed->session != 0 ? feed->session + 1 : feed->host->random(feed->host);
    }
    return news;
}

uint64_t feed_client_flush(struct feed_client *self)
{
    struct feed *feed = &self->feed;
    bool is_open = self->state == FEED_OPEN;

    if (self->state == FEED_CLOSED) {
        return NEVER;
    }

    /* Probes keep to the grid of the gossip, so that an idle daemon wakes once for both. */
    uint64_t now_us = feed->host->now_us(feed->host);
    if (now_us >= self->probe_at_us) {
        Feed frame = feed_frame(feed, is_open ? FEED__KIND__PROBE : FEED__KIND__OPEN);

        feed_send(feed, &frame);
        self->probe_at_us = is_open ? (now_us / PROBE_US + 1) * PROBE_US : now_us + OPEN_RETRY_US;
    }
    return min_u64(self->probe_at_us, feed_flush(feed));
}
