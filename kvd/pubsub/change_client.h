/* kvd's feeds from all workers, of changed keys or of keyspace events (workerd/change_feeds.h).
 *
 * A worker names the shards that it leads when a feed opens, and ends the feed when they change. So
 * nothing is missed for as long as the open feeds cover all shards and stay as they are. */
#ifndef KVD_PUBSUB_CHANGE_CLIENT_H
#define KVD_PUBSUB_CHANGE_CLIENT_H

#include "base/table.h"
#include "feed/feed_client.h"

/* Set the first part, and zero the rest. */
struct change_client {
    struct host *host;
    Feed__Purpose purpose;
    void (*on_item)(void *context, const FeedItem *item);

    /* Something may have been missed: the feeds were complete and have changed, or have just become
     * complete. */
    void (*on_gap)(void *context);
    void *context;

    bool is_complete;
    struct worker_feed **feeds;
    size_t feed_count;
};

void change_client_release(struct change_client *self);

void change_client_receive(struct change_client *self, const struct cluster_view *cluster,
                           peer_id from, const Feed *frame);

/* Opens or closes the feeds, sends what is due, and returns the next deadline. */
uint64_t change_client_end_turn(struct change_client *self, const struct cluster_view *cluster,
                                bool is_wanted);

#endif
