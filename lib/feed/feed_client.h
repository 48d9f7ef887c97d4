/* kvd's end of a feed: opens it, probes it, and notices when it is lost. */
#ifndef FEED_FEED_CLIENT_H
#define FEED_FEED_CLIENT_H

#include "cluster/cluster_view.h"
#include "feed/feed.h"

/* Set `feed.host` and `feed.purpose`, and zero the rest. */
struct feed_client {
    struct feed feed;
    enum {
        FEED_CLOSED,
        FEED_OPENING,
        FEED_OPEN
    } state;
    struct route route;
    uint64_t probe_at_us;
};

enum feed_news {
    FEED_NEWS_NONE,
    FEED_NEWS_OPENED,
    FEED_NEWS_ITEMS, /* there may be some to take */
    FEED_NEWS_LOST,  /* it was open, and is now closed */
};

enum feed_news feed_client_receive(struct feed_client *self, peer_id from, const Feed *frame);

/* Call it in each turn with the worker that it should be open to, or a route to PEER_NONE. It
 * returns NONE or LOST. */
enum feed_news feed_client_follow(struct feed_client *self, struct route route,
                                  const struct cluster_view *cluster);

/* Sends what is due, and returns the next deadline. */
uint64_t feed_client_flush(struct feed_client *self);

/* Tells the worker. Returns NONE or LOST. */
enum feed_news feed_client_close(struct feed_client *self);

#endif
