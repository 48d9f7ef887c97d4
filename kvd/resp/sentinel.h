/* What lets Sentinel's clients fail over between nodes.
 *
 * Any node can serve any command, and no kvd hears another. So each names itself as the master
 * while it reaches the cluster, and otherwise nobody, which makes a client ask the next. */
#ifndef KVD_RESP_SENTINEL_H
#define KVD_RESP_SENTINEL_H

#include "cluster/cluster_view.h"

struct resp_shared;

struct sentinel {
    const struct cluster_view
        *cluster; /* set by the owner; without it, the node is never cut off */

    bool has_named_itself; /* since it last disconnected its clients */
    uint64_t checked_us;
    uint64_t in_touch_us; /* when it was last seen not to be cut off */
};

/* Whether a client would do better at another node. Elections alone never make it so. */
bool sentinel_is_cut_off(const struct sentinel *self);

/* This node, for a client that asks for the master; NULL if it is cut off. */
const Node *sentinel_name_master(struct resp_shared *shared);

/* Clients ask again only when they connect. So a node that has named itself and then stays cut off
 * disconnects them, once. Returns the next deadline. */
uint64_t sentinel_end_turn(struct resp_shared *shared);

#endif
