/* What a daemon knows of the cluster: the map, who is up, who leads what, and the time.
 *
 * It learns all this from pulses, and sends this daemon's own. Nothing here is needed for safety: a
 * stale roster costs a retry. */
#ifndef CLUSTER_ROSTER_H
#define CLUSTER_ROSTER_H

#include "cluster/atlas.h"

struct peers;
struct roster;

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
struct roster *roster_create(const struct settings *settings, struct host *host,
                             enum peer_kind role, uint64_t store_id, Bytes saved_map);
void roster_destroy(struct roster *self);

/* Takes PULSE, MAP-REQ, MAP, FOUNDING and REFUSAL, and a guest's JOIN, which it answers with the
 * map and passes to the directory's leader. Ignores all else. */
void roster_receive(struct roster *self, const struct envelope *envelope);
void roster_link_changed(struct roster *self, peer_id peer, bool up);
uint64_t roster_end_turn(struct roster *self);

/* The map */

void roster_adopt(struct roster *self, const Map *map);
const struct atlas *roster_atlas(const struct roster *self);
const Map *roster_map(const struct roster *self);

/* This daemon; PEER_NONE until the map has its node. */
peer_id roster_self(const struct roster *self);

/* Returns the map once after each change, for the daemon to store and act on; otherwise NULL. */
const Map *roster_take_new_map(struct roster *self);

/* Other daemons. Each of these also answers for this one. */

bool roster_is_linked(const struct roster *self, peer_id peer);
bool roster_is_up(const struct roster *self, peer_id peer);
bool roster_disk_is_full(const struct roster *self, peer_id peer);

/* The earlier of this daemon's and of its node's kvd's. */
Expiry roster_expiry(const struct roster *self);

/* Until when, it has warned, a very large request may keep it silent. */
uint64_t roster_busy_until_us(const struct roster *self, peer_id peer);

/* Whether it hears all that this daemon does. One that has just started may not yet. */
bool roster_is_in_touch(const struct roster *self, peer_id peer);

/* UNFIT for one that is not up. */
Pulse__Fitness roster_fitness(const struct roster *self, peer_id peer);

/* How long it has been since its last pulse, or since this daemon learned of it. */
uint64_t roster_silence_us(const struct roster *self, peer_id peer);

/* All but this daemon, with what their last pulses said. */
const struct peers *roster_peers(const struct roster *self);

/* Routes */

struct route roster_route_to(const struct roster *self, peer_id peer);
struct route roster_shard_leader(const struct roster *self, uint32_t shard);
struct route roster_directory_leader(const struct roster *self);

/* Changes whenever any route may have. */
uint64_t roster_routes_version(const struct roster *self);

/* The cluster's time (cluster/clock.h), since 1970. */
uint64_t roster_time_us(const struct roster *self);

/* Whether this daemon has just been frozen for QUEUED_MAX_MS or more. What it reads now may have
 * lain in a socket all that time, so it should refuse writes: a live sender asks again. */
bool roster_has_just_thawed(const struct roster *self);

/* This daemon's news */

void roster_announce_leading(struct roster *self, uint32_t group, uint64_t term);
void roster_announce_following(struct roster *self, uint32_t group);
void roster_announce_condition(struct roster *self, bool disk_full, bool unfit);

/* Whether the others know that a request of this size may hold up the event loop. If not, they are
 * warned at the end of this turn, and the work should wait for the next. */
bool roster_announce_work(struct roster *self, size_t size_bytes);

#endif
