/* What a daemon knows of the cluster. */
#include "cluster/roster.h"

#include "base/log.h"
#include "base/memory.h"
#include "cluster/clock.h"
#include "cluster/expiry.h"
#include "cluster/leaders.h"
#include "cluster/links.h"
#include "cluster/peers.h"
#include "cluster/versions.h"
#include "ring/admission.h"

/* Longer than daemons can disagree about one that has just started or died. */
#define CUT_CONFIRMED_US (4 * PULSE_INTERVAL_US)

/* Ample for reading what the sockets took in while the daemon was frozen. */
#define THAW_US (2 * SECOND_US)

#define GENERATION_TERM_SHIFT 24

/* A request this large is copied for long enough, on a slow machine, to pass for a death. The
 * leader that replaced ours would fare no better with it, so others wait, by this rate, instead. */
#define LARGE_WORK_BYTES (4 * MIB)
#define LARGE_WORK_BYTES_PER_US 8

struct roster {
    struct host *host;
    enum peer_kind role;
    peer_id own;

    struct atlas *atlas;
    bool map_is_new;
    struct peers peers;
    struct leaders shard_leaders;
    struct leaders directory_leader;
    struct cluster_clock clock;
    uint64_t routes_version;

    bool login_required;
    bool disk_full;
    bool unfit;
    bool cut_off;
    bool had_company;
    uint64_t cut_since_us; /* NEVER unless a cut is suspected */

    uint64_t busy_us;       /* to be announced */
    uint64_t busy_until_us; /* as announced */

    uint64_t frozen_after_us; /* if no turn has ended by then */
    uint64_t thawed_at_us;

    uint64_t pulse_at_us;
    uint64_t pulse_serial;
};

static void pulse_soon(struct roster *self)
{
    self->pulse_at_us = 0;
}

void roster_adopt(struct roster *self, const Map *map)
{
    if (!atlas_adopt(self->atlas, map)) {
        return;
    }

    const Node *node = atlas_own_node(self->atlas);
    self->own = node != NULL ? peer_of(self->role, node->id) : PEER_NONE;
    peers_follow_map(&self->peers, roster_map(self), self->own, self->host->now_us(self->host));
    self->map_is_new = true;
    self->routes_version++;
    pulse_soon(self);
}

struct roster *roster_create(const struct settings *settings, struct host *host,
                             enum peer_kind role, uint64_t store_id, Bytes saved_map)
{
    struct roster *self = memory_allocate(sizeof(*self));

    *self = (struct roster){
        .host = host,
        .role = role,
        .login_required = settings->login_required,
        .atlas = atlas_create(settings, host, role, store_id),
        .cut_since_us = NEVER,
        .frozen_after_us = NEVER,
    };

    struct arena *arena = arena_create();
    const Map *map = message_unpack(&map__descriptor, saved_map, arena);
    if (map != NULL) {
        roster_adopt(self, map);
    }
    arena_release(arena);
    return self;
}

void roster_destroy(struct roster *self)
{
    atlas_destroy(self->atlas);
    peers_release(&self->peers);
    leaders_release(&self->shard_leaders);
    leaders_release(&self->directory_leader);
    cluster_clock_release(&self->clock);
    free(self);
}

static struct leaders *leaders_in(struct roster *self, enum peer_kind role)
{
    return role == PEER_COORDINATORD ? &self->directory_leader : &self->shard_leaders;
}

static void hear_clock(struct roster *self, peer_id from, uint64_t wall_us, uint64_t cluster_us)
{
    uint64_t now_us = self->host->now_us(self->host);

    if (peer_kind(from) != PEER_WORKERD) {
        cluster_clock_inherit(&self->clock, cluster_us, now_us);
    } else {
        cluster_clock_hear(&self->clock, peer_node(from), wall_us, cluster_us, now_us);
        cluster_clock_update(&self->clock, roster_map(self)->n_nodes, now_us);
    }
}

static void on_pulse(struct roster *self, peer_id from, const Pulse *pulse)
{
    struct peer *peer = peers_find(&self->peers, from);

    atlas_hear_of(self->atlas, from, pulse->map_epoch);
    if (peer == NULL) {
        return;
    }

    bool was_up = peer->up;
    Pulse__Fitness old_fitness = peer->fitness;
    if (!peer_hear(peer, pulse, self->host->now_us(self->host))) {
        return;
    }
    hear_clock(self, from, pulse->wall_us, pulse->cluster_us);

    bool changed = peer->up != was_up || peer->fitness != old_fitness;
    if (peer_kind(from) != PEER_KVD) {
        changed |= leaders_hear(leaders_in(self, peer_kind(from)), peer_node(from), pulse);
    }
    self->routes_version += changed;
}

static void on_guest_join(struct roster *self, peer_id guest, const Join *join)
{
    peer_id leader = roster_directory_leader(self).peer;
    const Map *map = roster_map(self);
    struct error reason;

    if (map == NULL) {
        return;
    }
    if (join->map_epoch < map->epoch) {
        atlas_send_map_to_guest(self->atlas, guest, join->node != NULL ? join->node->name : "");
    }

    /* The leader has no way back to the guest, so the reason must come from here. */
    if (join->map_epoch <= map->epoch && !admission_check(map, join, &reason)) {
        Refusal refusal = REFUSAL__INIT;
        refusal.message = reason.text;
        self->host->send(self->host, guest, MESSAGE_REFUSAL, &refusal);
    } else if (leader != PEER_NONE && join->role != HELLO__ROLE__KVD) {
        self->host->send(self->host, leader, MESSAGE_JOIN, join);
    }
}

void roster_receive(struct roster *self, const struct envelope *envelope)
{
    switch (envelope->type) {
    case MESSAGE_PULSE:
        on_pulse(self, envelope->from, envelope->body);
        break;
    case MESSAGE_MAP_REQ:
        atlas_send_map(self->atlas, envelope->from);
        break;
    case MESSAGE_MAP:
        if (peer_kind(envelope->from) != PEER_GUEST) {
            roster_adopt(self, envelope->body);
        }
        break;
    case MESSAGE_JOIN:
        if (peer_kind(envelope->from) == PEER_GUEST) {
            on_guest_join(self, envelope->from, envelope->body);
        }
        break;
    case MESSAGE_FOUNDING:
        atlas_hear_of_founding(self->atlas, envelope->body);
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

void roster_link_changed(struct roster *self, peer_id peer, bool up)
{
    struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL) {
        peer_link_changed(known, up);
        self->routes_version++;
        pulse_soon(self);
    }
}

/* A daemon that has lost all other nodes is cut off until its last link is back. Otherwise it would
 * be handed groups with members that it cannot reach yet, and those would take them away again. */
static void watch_for_cut(struct roster *self, uint64_t now_us)
{
    bool alone = peers_are_all_lost(&self->peers, self->own);

    self->had_company |= !alone;
    if (alone && self->had_company) {
        self->cut_off = true;
    } else if (!peers_suggest_cut(&self->peers, self->own)) {
        self->cut_since_us = NEVER;
        self->cut_off = false;
    } else {
        self->cut_since_us = min_u64(self->cut_since_us, now_us);
        self->cut_off |= now_us - self->cut_since_us >= CUT_CONFIRMED_US;
    }
}

static uint32_t announce_busy_ms(struct roster *self, uint64_t now_us)
{
    if (self->busy_us > 0) {
        self->busy_until_us = max_u64(self->busy_until_us, now_us + self->busy_us);
        self->busy_us = 0;
    }
    return (uint32_t)((max_u64(self->busy_until_us, now_us) - now_us) / MILLISECOND_US);
}

static void send_pulses(struct roster *self, uint64_t now_us)
{
    struct arena *arena = arena_create();
    Pulse pulse = PULSE__INIT;

    pulse.serial = ++self->pulse_serial;
    pulse.map_epoch = atlas_epoch(self->atlas);
    pulse.version = atlas_newest_version(self->atlas);
    pulse.busy_ms = announce_busy_ms(self, now_us);
    pulse.login_required = self->login_required;
    pulse.disk_full = self->disk_full;
    pulse.expiry = self->role == PEER_KVD ? self->host->expiry : NULL;
    pulse.fitness = roster_fitness(self, self->own);
    pulse.wall_us = self->host->wall_us(self->host);
    hear_clock(self, self->own, pulse.wall_us, 0);
    pulse.cluster_us = self->clock.settled ? roster_time_us(self) : 0;
    if (self->role != PEER_KVD) {
        leaders_describe(leaders_in(self, self->role), peer_node(self->own), &pulse, arena);
        pulse.page_address = (char *)self->host->page_address;
    } else {
        pulse.failed_links = links_failed(self->host, self, arena);
    }
    for (size_t i = 0; i < self->peers.count; i++) {
        if (!self->peers.all[i]->up) {
            ARENA_APPEND(arena, pulse.unheard, pulse.n_unheard, self->peers.all[i]->id);
        }
    }

    for (size_t i = 0; i < self->peers.count; i++) {
        if (self->peers.all[i]->linked) {
            self->host->send(self->host, self->peers.all[i]->id, MESSAGE_PULSE, &pulse);
        }
    }
    arena_release(arena);
}

static void watch_for_freeze(struct roster *self, uint64_t now_us)
{
    if (now_us >= self->frozen_after_us) {
        self->thawed_at_us = now_us + THAW_US;
    }
    self->frozen_after_us = now_us + QUEUED_MAX_MS * MILLISECOND_US;
}

bool roster_has_just_thawed(const struct roster *self)
{
    uint64_t now_us = self->host->now_us(self->host);

    return now_us >= self->frozen_after_us || now_us < self->thawed_at_us;
}

/* Nodes that a forced recovery has shut out can have a leader of their own. Only the seeds can tell
 * them, as no other daemon keeps a link to them. */
static bool hears_whole_directory(const struct roster *self)
{
    for (size_t i = 0; i < self->peers.count; i++) {
        if (peer_kind(self->peers.all[i]->id) == PEER_COORDINATORD && !self->peers.all[i]->linked) {
            return false;
        }
    }
    return roster_directory_leader(self).peer != PEER_NONE;
}

uint64_t roster_end_turn(struct roster *self)
{
    uint64_t join_at_us = atlas_end_turn(self->atlas, hears_whole_directory(self));

    if (self->own == PEER_NONE) {
        return join_at_us;
    }

    uint64_t now_us = self->host->now_us(self->host);
    watch_for_freeze(self, now_us);
    if (now_us >= self->pulse_at_us) {
        self->routes_version += peers_notice_silence(&self->peers, now_us);
        watch_for_cut(self, now_us);
        send_pulses(self, now_us);

        /* On the grid that heartbeats keep to, so that an idle daemon wakes once for both. */
        self->pulse_at_us = (now_us / PULSE_INTERVAL_US + 1) * PULSE_INTERVAL_US;
    }
    return min_u64(join_at_us, self->pulse_at_us);
}

const struct atlas *roster_atlas(const struct roster *self)
{
    return self->atlas;
}

const Map *roster_map(const struct roster *self)
{
    return atlas_map(self->atlas);
}

peer_id roster_self(const struct roster *self)
{
    return self->own;
}

const Map *roster_take_new_map(struct roster *self)
{
    bool is_new = self->map_is_new;

    self->map_is_new = false;
    return is_new ? roster_map(self) : NULL;
}

bool roster_is_linked(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->linked : peer == self->own;
}

bool roster_is_up(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->up : peer == self->own;
}

bool roster_disk_is_full(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? known->up && known->disk_full : peer == self->own && self->disk_full;
}

Expiry roster_expiry(const struct roster *self)
{
    const struct peer *kvd = peers_find(&self->peers, peer_of(PEER_KVD, peer_node(self->own)));
    Expiry earliest = EXPIRY__INIT;

    expiry_merge(&earliest, self->host->expiry);
    expiry_merge(&earliest, kvd != NULL && kvd->up ? &kvd->expiry : NULL);
    return earliest;
}

uint64_t roster_busy_until_us(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL) {
        return known->busy_until_us;
    }
    return peer == self->own ? self->busy_until_us : 0;
}

bool roster_is_in_touch(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? peers_all_heard_by(&self->peers, known) : peer == self->own;
}

Pulse__Fitness roster_fitness(const struct roster *self, peer_id peer)
{
    if (peer == self->own && !self->unfit) {
        return self->cut_off ? PULSE__FITNESS__CUT_OFF : PULSE__FITNESS__FIT;
    }

    const struct peer *known = peers_find(&self->peers, peer);
    return known != NULL && known->up ? known->fitness : PULSE__FITNESS__UNFIT;
}

uint64_t roster_silence_us(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    return known != NULL ? self->host->now_us(self->host) - known->heard_us : 0;
}

struct route roster_route_to(const struct roster *self, peer_id peer)
{
    const struct peer *known = peers_find(&self->peers, peer);

    if (known != NULL && known->up) {
        return (struct route){.peer = peer, .generation = known->links};
    }
    return (struct route){.peer = peer == self->own ? peer : PEER_NONE};
}

static struct route route_to_leader(const struct roster *self, enum peer_kind role,
                                    struct leader leader)
{
    struct route route = roster_route_to(self, peer_of(role, leader.node));

    route.generation += leader.term << GENERATION_TERM_SHIFT;
    return route;
}

struct route roster_shard_leader(const struct roster *self, uint32_t shard)
{
    return route_to_leader(self, PEER_WORKERD, leaders_get(&self->shard_leaders, shard));
}

struct route roster_directory_leader(const struct roster *self)
{
    return route_to_leader(self, PEER_COORDINATORD, leaders_get(&self->directory_leader, 0));
}

const struct peers *roster_peers(const struct roster *self)
{
    return &self->peers;
}

uint64_t roster_routes_version(const struct roster *self)
{
    return self->routes_version;
}

uint64_t roster_time_us(const struct roster *self)
{
    struct host *host = self->host;

    return cluster_clock_read(&self->clock, host->now_us(host),
                              self->clock.settled ? 0 : host->wall_us(host));
}

void roster_announce_leading(struct roster *self, uint32_t group, uint64_t term)
{
    leaders_claim_own(leaders_in(self, self->role), group, peer_node(self->own), term);
    self->routes_version++;
    pulse_soon(self);
}

void roster_announce_following(struct roster *self, uint32_t group)
{
    leaders_resign(leaders_in(self, self->role), group, peer_node(self->own));
    self->routes_version++;
    pulse_soon(self);
}

void roster_announce_condition(struct roster *self, bool disk_full, bool unfit)
{
    if (disk_full != self->disk_full || unfit != self->unfit) {
        self->disk_full = disk_full;
        self->unfit = unfit;
        pulse_soon(self);
    }
}

bool roster_announce_work(struct roster *self, size_t size_bytes)
{
    uint64_t needed_us = size_bytes / LARGE_WORK_BYTES_PER_US;

    if (size_bytes < LARGE_WORK_BYTES ||
        self->busy_until_us >= self->host->now_us(self->host) + needed_us) {
        return true;
    }

    /* Twice as long, so that the warning still holds when the work starts. */
    self->busy_us = max_u64(self->busy_us, 2 * needed_us);
    pulse_soon(self);
    return false;
}
