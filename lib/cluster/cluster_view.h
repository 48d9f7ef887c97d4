/* What a daemon knows of the cluster: the map, who is up, who leads what, and the time.
 *
 * It learns all this from gossip messages, and sends this daemon's own. Nothing here is needed for
 * safety: a stale cluster view costs a retry. */
#ifndef CLUSTER_CLUSTER_VIEW_H
#define CLUSTER_CLUSTER_VIEW_H

#include "cluster/map_cache.h"

struct peers;
struct cluster_view;

/* Where to send. Whatever went by a route of another generation may be lost: send it again. */
struct route {
    peer_id peer; /* PEER_NONE if there is nowhere */
    uint64_t generation;
};

static inline bool route_equal(struct route a, struct route b)
{
    return a.peer == b.peer && a.generation == b.generation;
}

/* `store_id` is 0 for kvd. `saved_map` is packed, or empty. */
struct cluster_view *cluster_view_create(const struct settings *settings, struct host *host,
                                         enum peer_kind role, uint64_t store_id, Bytes saved_map);
void cluster_view_destroy(struct cluster_view *self);

/* Takes GOSSIP, MAP-REQ, MAP, FOUNDING and REFUSAL, and a guest's JOIN, which it answers with the
 * map and passes to the directory's leader. Ignores all else. */
void cluster_view_receive(struct cluster_view *self, const struct envelope *envelope);
void cluster_view_link_changed(struct cluster_view *self, peer_id peer, bool up);
uint64_t cluster_view_end_turn(struct cluster_view *self);

/* The map */

void cluster_view_adopt(struct cluster_view *self, const Map *map);
const struct map_cache *cluster_view_map_cache(const struct cluster_view *self);
const Map *cluster_view_map(const struct cluster_view *self);

/* This daemon; PEER_NONE until the map has its node. */
peer_id cluster_view_self(const struct cluster_view *self);

/* Returns the map once after each change, for the daemon to store and act on; otherwise NULL. */
const Map *cluster_view_take_new_map(struct cluster_view *self);

/* Other daemons. Each of these also answers for this one. */

bool cluster_view_is_linked(const struct cluster_view *self, peer_id peer);
bool cluster_view_is_up(const struct cluster_view *self, peer_id peer);
bool cluster_view_disk_is_full(const struct cluster_view *self, peer_id peer);

/* The earlier of this daemon's and of its node's kvd's. */
Expiry cluster_view_expiry(const struct cluster_view *self);

/* Until when, it has warned, a very large request may keep it silent. */
uint64_t cluster_view_busy_until_us(const struct cluster_view *self, peer_id peer);

/* Whether it hears all that this daemon does. One that has just started may not yet. */
bool cluster_view_is_in_touch(const struct cluster_view *self, peer_id peer);

/* UNFIT for one that is not up. */
Gossip__Fitness cluster_view_fitness(const struct cluster_view *self, peer_id peer);

/* How long it has been since its last gossip message, or since this daemon learned of it. */
uint64_t cluster_view_silence_us(const struct cluster_view *self, peer_id peer);

/* All but this daemon, with what their last gossip messages said. */
const struct peers *cluster_view_peers(const struct cluster_view *self);

/* Routes */

struct route cluster_view_route_to(const struct cluster_view *self, peer_id peer);
struct route cluster_view_shard_leader(const struct cluster_view *self, uint32_t shard);
struct route cluster_view_directory_leader(const struct cluster_view *self);

/* Changes whenever any route may have. */
uint64_t cluster_view_routes_version(const struct cluster_view *self);

/* The cluster's time (cluster/clock.h), since 1970. */
uint64_t cluster_view_time_us(const struct cluster_view *self);

/* Whether this daemon has just been frozen for QUEUED_MAX_MS or more. What it reads now may have
 * lain in a socket all that time, so it should refuse writes: a live sender asks again. */
bool cluster_view_has_just_thawed(const struct cluster_view *self);

/* This daemon's news */

void cluster_view_announce_leading(struct cluster_view *self, uint32_t group, uint64_t term);
void cluster_view_announce_following(struct cluster_view *self, uint32_t group);
void cluster_view_announce_condition(struct cluster_view *self, bool disk_full, bool unfit);

/* Whether the others know that a request of this size may hold up the event loop. If not, they are
 * warned at the end of this turn, and the work should wait for the next. */
bool cluster_view_announce_work(struct cluster_view *self, size_t size_bytes);

#endif
