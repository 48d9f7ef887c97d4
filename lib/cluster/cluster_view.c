/* What a daemon knows of the cluster. */
#include "cluster/cluster_view.h"

#include "base/log.h"
#include "base/memory.h"
#include "cluster/cert_expiry.h"
#include "cluster/clock.h"
#include "cluster/guest_join.h"
#include "cluster/leaders.h"
#include "cluster/link_report.h"
#include "cluster/partition_detector.h"
#include "cluster/peers.h"
#include "cluster/versions.h"
#include "ring/map.h"

/* Ample for reading what the sockets took in while the daemon was frozen. */
#define THAW_US (2 * SECOND_US)

#define GENERATION_TERM_SHIFT 24

/* A request this large is copied for long enough, on a slow machine, to pass for a death. The
 * leader that replaced ours would fare no better with it, so others wait, by this rate, instead. */
#define LARGE_WORK_BYTES (4 * MIB)
#define LARGE_WORK_BYTES_PER_US 8

struct cluster_view {
    struct host *host;
    enum peer_kind role;
    peer_id own;

    struct map_cache *map_cache;
    bool map_is_new;
    struct peers peers;
    struct leaders shard_leaders;
    struct leaders directory_leader;
    struct cluster_clock clock;
    uint64_t routes_version;

    bool login_required;
    bool disk_full;
    bool unfit;
    struct partition_detector partition;

    uint64_t busy_us;       /* to be announced */
    uint64_t busy_until_us; /* as announced */

    uint64_t frozen_after_us; /* if no turn has ended by then */
    uint64_t thawed_at_us;

    uint64_t gossip_at_us;
    uint64_t gossip_serial;
};

static void gossip_soon(struct cluster_view *self)
{
    self->gossip_at_us = 0;
}

/* Their last readings would drift with this daemon's monotonic clock, and outvote the rest. */
static void forget_clocks_of_removed(struct cluster_view *self)
{
    for (size_t i = 0; i < self->peers.count; i++) {
        uint32_t node = peer_node(self->peers.all[i]->id);

        if (map_node(cluster_view_map(self), node) == NULL) {
            cluster_clock_forget(&self->clock, node);
        }
    }
}

void cluster_view_adopt(struct cluster_view *self, const Map *map)
{
    if (!map_cache_adopt(self->map_cache, map)) {
        return;
    }

    const Node *node = map_cache_own_node(self->map_cache);
    self->own = node != NULL ? peer_of(self->role, node->id) : PEER_NONE;
    forget_clocks_of_removed(self);
    peers_follow_map(&self->peers, cluster_view_map(self), self->own,
                     self->host->now_us(self->host));
    self->map_is_new = true;
    self->routes_version++;
    gossip_soon(self);
}

struct cluster_view *cluster_view_create(const struct settings *settings, struct host *host,
                                         enum peer_kind role, uint64_t store_id, Bytes saved_map)
{
    struct cluster_view *self = memory_allocate(sizeof(*self));

    *self = (struct cluster_view){
        .host = host,
        .role = role,
        .login_required = settings->login_required,
        .map_cache = map_cache_create(settings, host, role, store_id),
        .partition.suspected_since_us = NEVER,
        .frozen_after_us = NEVER,
    };

    struct arena *arena = arena_create();
    const Map *map = message_unpack(&map__descriptor, saved_map, arena);
    if (map != NULL) {
        cluster_view_adopt(self, map);
    }
    arena_release(arena);
    return self;
}

void cluster_view_destroy(struct cluster_view *self)
{
    map_cache_destroy(self->map_cache);
    peers_release(&self->peers);
    leaders_release(&self->shard_leaders);
    leaders_release(&self->directory_leader);
    cluster_clock_release(&self->clock);
    free(self);
}

static struct leaders *leaders_in(struct cluster_view *self, enum peer_kind role)
{
    return role == PEER_COORDINATORD ? &self->directory_leader : &self->shard_leaders;
}

static void hear_clock(struct cluster_view *self, peer_id from, uint64_t wall_us,
                       uint64_t cluster_us)
{
    uint64_t now_us = self->host->now_us(self->host);

    if (peer_kind(from) != PEER_WORKERD) {
        cluster_clock_inherit(&self->clock, cluster_us, now_us);
    } else {
        cluster_clock_hear(&self->clock, peer_node(from), wall_us, cluster_us, now_us);
        cluster_clock_update(&self->clock, cluster_view_map(self)->n_nodes, now_us);
    }
}

static void on_gossip(struct cluster_view *self, peer_id from, const Gossip *gossip)
{
    struct peer *peer = peers_find(&self->peers, from);

    map_cache_hear_of(self->map_cache, from, gossip->map_epoch);
    if (peer == NULL) {
        return;
    }

    bool was_up = peer->up;
    Gossip__Fitness old_fitness = peer->fitness;
    if (!peer_hear(peer, gossip, self->host->now_us(self->host))) {
        return;
    }
    hear_clock(self, from, gossip->wall_us, gossip->cluster_us);

    bool changed = peer->up != was_up || peer->fitness != old_fitness;
    if (peer_kind(from) != PEER_KVD) {
        changed |= leaders_hear(leaders_in(self, peer_kind(from)), peer_node(from), gossip);
    }
    self->routes_version += changed;
}

void cluster_view_receive(struct cluster_view *self, const struct envelope *envelope)
{
    switch (envelope->type) {
    case MESSAGE_GOSSIP:
        on_gossip(self, envelope->from, envelope->body);
        break;
    case MESSAGE_MAP_REQ:
        map_cache_send_map(self->map_cache, envelope->from);
        break;
    case MESSAGE_MAP:
        if (peer_kind(envelope->from) != PEER_GUEST) {
            cluster_view_adopt(self, envelope->body);
        }
        break;
    case MESSAGE_JOIN:
        if (peer_kind(envelope->from) == PEER_GUEST) {
            guest_join_answer(self->map_cache, self->host, cluster_view_directory_leader(self).peer,
                              envelope->from, envelope->body);
        }
        break;
    case MESSAGE_FOUNDING:
        map_cache_hear_of_founding(self->map_cache, envelope->body);
        break;
    case MESSAGE_HELLO:
        versions_hear_refused(self, envelope->from, envelope->body, self->host->now_us(self->host));
        break;
    case MESSAGE_REFUSAL:
        if (peer_kind(envelope->from) == PEER_SEED) {
            log_warning("cannot join: %s", ((const Refusal *)envelope->body)->message);
        }
        break;
    default:
        break;
    }
}

void cluster_view_link_changed(struct cluster_view *self, peer_id peer, bool up)
{
    struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL) {
        peer_link_changed(known, up);
        self->routes_version++;
        gossip_soon(self);
    }
}

static uint32_t announce_busy_ms(struct cluster_view *self, uint64_t now_us)
{
    if (self->busy_us > 0) {
        self->busy_until_us = max_u64(self->busy_until_us, now_us + self->busy_us);
        self->busy_us = 0;
    }
    return (uint32_t)((max_u64(self->busy_until_us, now_us) - now_us) / MILLISECOND_US);
}

static void send_gossip(struct cluster_view *self, uint64_t now_us)
{
    struct arena *arena = arena_create();
    Gossip gossip = GOSSIP__INIT;

    gossip.serial = ++self->gossip_serial;
    gossip.map_epoch = map_cache_epoch(self->map_cache);
    gossip.version = map_cache_newest_version(self->map_cache);
    gossip.busy_ms = announce_busy_ms(self, now_us);
    gossip.login_required = self->login_required;
    gossip.disk_full = self->disk_full;
    gossip.expiry = self->role == PEER_KVD ? self->host->expiry : NULL;
    gossip.fitness = cluster_view_fitness(self, self->own);
    gossip.wall_us = self->host->wall_us(self->host);
    hear_clock(self, self->own, gossip.wall_us, 0);
    gossip.cluster_us = self->clock.settled ? cluster_view_time_us(self) : 0;
    if (self->role != PEER_KVD) {
        leaders_describe(leaders_in(self, self->role), peer_node(self->own), &gossip, arena);
        gossip.page_address = (char *)self->host->page_address;
    } else {
        gossip.failed_links = links_failed(self->host, self, arena);
    }
    for (size_t i = 0; i < self->peers.count; i++) {
        if (!self->peers.all[i]->up) {
            ARENA_APPEND(arena, gossip.unheard, gossip.n_unheard, self->peers.all[i]->id);
        }
    }

    for (size_t i = 0; i < self->peers.count; i++) {
        if (self->peers.all[i]->linked) {
            self->host->send(self->host, self->peers.all[i]->id, MESSAGE_GOSSIP, &gossip);
        }
    }
    arena_release(arena);
}

static void watch_for_freeze(struct cluster_view *self, uint64_t now_us)
{
    if (now_us >= self->frozen_after_us) {
        self->thawed_at_us = now_us + THAW_US;
    }
    self->frozen_after_us = now_us + QUEUED_MAX_MS * MILLISECOND_US;
}

bool cluster_view_has_just_thawed(const struct cluster_view *self)
{
    uint64_t now_us = self->host->now_us(self->host);

    return now_us >= self->frozen_after_us || now_us < self->thawed_at_us;
}

/* Nodes that a forced recovery has shut out can have a leader of their own. Only the seeds can tell
 * them, as no other daemon keeps a link to them. */
static bool hears_whole_directory(const struct cluster_view *self)
{
    for (size_t i = 0; i < self->peers.count; i++) {
        if (peer_kind(self->peers.all[i]->id) == PEER_COORDINATORD && !self->peers.all[i]->linked) {
            return false;
        }
    }
    return cluster_view_directory_leader(self).peer != PEER_NONE;
}

uint64_t cluster_view_end_turn(struct cluster_view *self)
{
    uint64_t join_at_us = map_cache_end_turn(self->map_cache, hears_whole_directory(self));

    if (self->own == PEER_NONE) {
        return join_at_us;
    }

    uint64_t now_us = self->host->now_us(self->host);
    watch_for_freeze(self, now_us);
    if (now_us >= self->gossip_at_us) {
        self->routes_version += peers_notice_silence(&self->peers, now_us);
        partition_detector_update(&self->partition, &self->peers, self->own, now_us);
        send_gossip(self, now_us);

        /* On the grid that heartbeats keep to, so that an idle daemon wakes once for both. */
        self->gossip_at_us = (now_us / GOSSIP_INTERVAL_US + 1) * GOSSIP_INTERVAL_US;
    }
    return min_u64(join_at_us, self->gossip_at_us);
}

const struct map_cache *cluster_view_map_cache(const struct cluster_view *self)
{
    return self->map_cache;
}

const Map *cluster_view_map(const struct cluster_view *self)
{
    return map_cache_map(self->map_cache);
}

peer_id cluster_view_self(const struct cluster_view *self)
{
    return self->own;
}

const Map *cluster_view_take_new_map(struct cluster_view *self)
{
    bool is_new = self->map_is_new;

    self->map_is_new = false;
    return is_new ? cluster_view_map(self) : NULL;
}

bool cluster_view_is_linked(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->linked : peer == self->own;
}

bool cluster_view_is_up(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->up : peer == self->own;
}

bool cluster_view_disk_is_full(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->up && known->disk_full : peer == self->own && self->disk_full;
}

Expiry cluster_view_expiry(const struct cluster_view *self)
{
    const struct peer *kvd = peers_find(&self->peers, peer_of(PEER_KVD, peer_node(self->own)));
    Expiry earliest = EXPIRY__INIT;

    cert_expiry_merge(&earliest, self->host->expiry);
    cert_expiry_merge(&earliest, kvd != NULL && kvd->up ? &kvd->expiry : NULL);
    return earliest;
}

uint64_t cluster_view_busy_until_us(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL) {
        return known->busy_until_us;
    }
    return peer == self->own ? self->busy_until_us : 0;
}

bool cluster_view_is_in_touch(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? peers_all_heard_by(&self->peers, known) : peer == self->own;
}

Gossip__Fitness cluster_view_fitness(const struct cluster_view *self, peer_id peer)
{
    if (peer == self->own && !self->unfit) {
        return self->partition.cut_off ? GOSSIP__FITNESS__CUT_OFF : GOSSIP__FITNESS__FIT;
    }

    const struct peer *known = peers_find(&self->peers, peer);
    return known != NULL && known->up ? known->fitness : GOSSIP__FITNESS__UNFIT;
}

uint64_t cluster_view_silence_us(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? self->host->now_us(self->host) - known->heard_us : 0;
}

struct route cluster_view_route_to(const struct cluster_view *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL && known->up) {
        return (struct route){.peer = peer, .generation = known->links};
    }
    return (struct route){.peer = peer == self->own ? peer : PEER_NONE};
}

static struct route route_to_leader(const struct cluster_view *self, enum peer_kind role,
                                    struct leader leader)
{
    struct route route = cluster_view_route_to(self, peer_of(role, leader.node));

    route.generation += leader.term << GENERATION_TERM_SHIFT;
    return route;
}

struct route cluster_view_shard_leader(const struct cluster_view *self, uint32_t shard)
{
    return route_to_leader(self, PEER_WORKERD, leaders_get(&self->shard_leaders, shard));
}

struct route cluster_view_directory_leader(const struct cluster_view *self)
{
    return route_to_leader(self, PEER_COORDINATORD, leaders_get(&self->directory_leader, 0));
}

const struct peers *cluster_view_peers(const struct cluster_view *self)
{
    return &self->peers;
}

uint64_t cluster_view_routes_version(const struct cluster_view *self)
{
    return self->routes_version;
}

uint64_t cluster_view_time_us(const struct cluster_view *self)
{
    struct host *host = self->host;

    return cluster_clock_read(&self->clock, host->now_us(host),
                              self->clock.settled ? 0 : host->wall_us(host));
}

void cluster_view_announce_leading(struct cluster_view *self, uint32_t group, uint64_t term)
{
    leaders_claim_own(leaders_in(self, self->role), group, peer_node(self->own), term);
    self->routes_version++;
    gossip_soon(self);
}

void cluster_view_announce_following(struct cluster_view *self, uint32_t group)
{
    leaders_resign(leaders_in(self, self->role), group, peer_node(self->own));
    self->routes_version++;
    gossip_soon(self);
}

void cluster_view_announce_condition(struct cluster_view *self, bool disk_full, bool unfit)
{
    if (disk_full != self->disk_full || unfit != self->unfit) {
        self->disk_full = disk_full;
        self->unfit = unfit;
        gossip_soon(self);
    }
}

bool cluster_view_announce_work(struct cluster_view *self, size_t size_bytes)
{
    uint64_t needed_us = size_bytes / LARGE_WORK_BYTES_PER_US;

    if (size_bytes < LARGE_WORK_BYTES ||
        self->busy_until_us >= self->host->now_us(self->host) + needed_us) {
        return true;
    }

    /* Twice as long, so that the warning still holds when the work starts. */
    self->busy_us = max_u64(self->busy_us, 2 * needed_us);
    gossip_soon(self);
    return false;
}
