/* Which other daemons are alive, going by their links and their gossip messages. */
#ifndef CLUSTER_PEERS_H
#define CLUSTER_PEERS_H

#include "base/table.h"
#include "cluster/peer.h"

#define GOSSIP_INTERVAL_US (500 * MILLISECOND_US)

struct peer {
    peer_id id;
    bool linked;
    bool up;           /* linked, and heard lately */
    uint64_t links;    /* how often a link was made */
    uint64_t heard_us; /* its last gossip message, or else when it entered our map */
    uint64_t up_since_us;
    uint64_t busy_until_us;
    uint64_t gossip_serial;
    uint64_t map_epoch;
    uint32_t version; /* its newest, by a recent gossip message or a HELLO that was refused;
                         otherwise 0 */
    uint64_t version_heard_us;
    bool login_required;
    bool disk_full;
    Gossip__Fitness fitness;
    Expiry expiry;
    struct buffer unheard; /* peer ids that it does not hear */

    struct arena *arena; /* NULL, as are these two, unless its gossip message has one of them */
    const Links *failed_links;
    const char *page_address;
};

/* A zeroed struct has none. */
struct peers {
    struct table by_id;
    struct peer **all; /* in the map's order */
    size_t count;
};

/* Keeps a peer for each daemon in the map that `own` has a link to. */
void peers_follow_map(struct peers *self, const Map *map, peer_id own, uint64_t now_us);

/* NULL for anyone else. */
struct peer *peers_find(const struct peers *self, peer_id id);

void peer_link_changed(struct peer *self, bool up);

/* False for a gossip message that a later one has overtaken. */
bool peer_hear(struct peer *self, const Gossip *gossip, uint64_t now_us);

/* Marks the silent ones as down, and returns whether there were any. */
bool peers_notice_silence(struct peers *self, uint64_t now_us);

/* Whether there are other nodes, and `own` hears none of them. */
bool peers_are_all_lost(const struct peers *self, peer_id own);

/* Whether some daemon that others hear is out of touch with `own`, in either direction. */
bool peers_suggest_cut(const struct peers *self, peer_id own);

/* Whether that daemon hears every one that is up. */
bool peers_all_heard_by(const struct peers *self, const struct peer *listener);

void peers_release(struct peers *self);

#endif
