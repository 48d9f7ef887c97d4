/* A worker's ends of the feeds of one purpose: at most one for each kvd. */
#ifndef FEED_FEED_SERVER_H
#define FEED_FEED_SERVER_H

#include <sys/queue.h>

#include "cluster/cluster_view.h"
#include "feed/feed.h"

struct feed_session {
    struct feed feed;
    struct route route;
    LIST_ENTRY(feed_session) link;
};

/* Set the first part, and zero the rest. */
struct feed_server {
    struct host *host;
    const struct cluster_view *cluster;

    /* A session is the first member of a struct of this size, which starts zeroed. */
    size_t session_bytes;

    /* For a session that has left the list, before it is freed. May be NULL. */
    void (*on_end)(struct feed_server *self, struct feed_session *session);

    LIST_HEAD(, feed_session) sessions;
};

/* `shards` go into the answer to an OPEN. A kvd's new session ends its old one. */
void feed_server_receive(struct feed_server *self, peer_id from, const Feed *frame,
                         uint32_t *shards, size_t shard_count);

/* Ends every session, and with `tells` says so to their kvds. */
void feed_server_end_all(struct feed_server *self, bool tells);

/* Ends the sessions of kvds that are out of reach or too far behind, and sends what is due. Returns
 * the next deadline. */
uint64_t feed_server_end_turn(struct feed_server *self);

#endif
