/* A daemon's copy of the map. */
#include "cluster/map_cache.h"

#include "base/log.h"
#include "base/memory.h"
#include "cluster/link_report.h"
#include "cluster/phrases.h"
#include "cluster/versions.h"
#include "ring/admission.h"
#include "ring/map.h"

/* The daemons of a new cluster start together, so the first requests come quickly. */
#define JOIN_FIRST_US (20 * MILLISECOND_US)
#define JOIN_MAX_US SECOND_US
#define JOIN_SLOWDOWN 10

#define FOUNDING_FRESH_US (3 * JOIN_MAX_US)

#define FETCH_INTERVAL_US (50 * MILLISECOND_US)

struct map_cache {
    const struct settings *settings;
    struct host *host;
    enum peer_kind role;
    uint64_t store_id;

    struct arena *arena;
    Map *map;
    const Node *own_node;
    bool is_removed;

    uint64_t joining_since_us; /* NEVER while there is no need to join */
    uint64_t join_at_us;
    bool has_asked;
    uint64_t fetch_at_us;

    struct error awaited; /* the founders that have yet to ask, in words */
    uint64_t awaited_until_us;
};

struct map_cache *map_cache_create(const struct settings *settings, struct host *host,
                                   enum peer_kind role, uint64_t store_id)
{
    struct map_cache *self = memory_allocate(sizeof(*self));

    *self = (struct map_cache){
        .settings = settings,
        .host = host,
        .role = role,
        .store_id = store_id,
        .joining_since_us = NEVER,
    };
    return self;
}

void map_cache_destroy(struct map_cache *self)
{
    arena_release(self->arena);
    free(self);
}

static bool is_acceptable(const struct map_cache *self, const Map *map)
{
    struct error error;

    if (map->epoch <= map_cache_epoch(self)) {
        return false;
    }

    /* First, because a later version's map need not be valid by our rules. */
    if (self->map == NULL || map->cluster_id == self->map->cluster_id) {
        versions_require(map->version, self->settings->newest_version);
    }
    if (!map_validate(map, &error)) {
        log_warning("ignoring a map: %s", error.text);
        return false;
    }
    return self->map == NULL ||
           (map->cluster_id == self->map->cluster_id && map->n_shards == self->map->n_shards);
}

static uint64_t store_in_map(const struct map_cache *self)
{
    const Node *node = self->own_node;

    if (node == NULL || self->role == PEER_KVD) {
        return 0;
    }
    return self->role == PEER_WORKERD ? node->worker_store : node->coordinator_store;
}

bool map_cache_adopt(struct map_cache *self, const Map *map)
{
    if (!is_acceptable(self, map)) {
        return false;
    }

    bool is_first = self->map == NULL;
    arena_release(self->arena);
    self->arena = arena_create();
    self->map = message_copy(map, self->arena);
    self->own_node = map_node_named(self->map, self->settings->node.name);
    self->is_removed = admission_is_barred(self->map, self->settings->node.name);

    if (self->own_node != NULL || self->is_removed) {
        self->host->connect(self->host, self->map, self->own_node != NULL ? self->own_node->id : 0);
    }
    if (is_first && store_in_map(self) != 0 && store_in_map(self) != self->store_id) {
        log_warning("the cluster knew this daemon with another store, which is lost: it does not "
                    "vote until the coordinators have taken it in as a new replica");
    }
    return true;
}

const Map *map_cache_map(const struct map_cache *self)
{
    return self->map;
}

uint64_t map_cache_epoch(const struct map_cache *self)
{
    return self->map != NULL ? self->map->epoch : 0;
}

const Node *map_cache_own_node(const struct map_cache *self)
{
    return self->own_node;
}

uint32_t map_cache_newest_version(const struct map_cache *self)
{
    return self->settings->newest_version;
}

bool map_cache_is_removed(const struct map_cache *self)
{
    return self->is_removed;
}

bool map_cache_is_dismissed(const struct map_cache *self)
{
    return self->is_removed || (self->role == PEER_COORDINATORD && self->own_node != NULL &&
                                *self->own_node->coordinator_address == '\0');
}

static bool is_registered(const struct map_cache *self)
{
    return self->own_node != NULL && self->store_id == store_in_map(self);
}

/* A store that replaced a lost one must not take up the lost one's members: it has forgotten their
 * votes and their entries. */
bool map_cache_owns(const struct map_cache *self, uint64_t member)
{
    const Node *node = self->own_node;

    if (!is_registered(self) || member_node(member) != node->id) {
        return false;
    }
    return member_epoch(member) >=
           (self->role == PEER_WORKERD ? node->worker_since : node->coordinator_since);
}

Join map_cache_join_request(const struct map_cache *self)
{
    Join join = JOIN__INIT;

    join.node = (Node *)&self->settings->node;
    join.role = (Hello__Role)self->role;
    join.store = self->store_id;
    join.version = self->settings->newest_version;
    join.blank = self->map == NULL;
    join.map_epoch = map_cache_epoch(self);
    return join;
}

/* A removed node's own copy may lack the users, and must not take the whole map's place. */
static bool has_whole_map(const struct map_cache *self)
{
    return self->map != NULL && (self->map->access == NULL ||
                                 !admission_has_shut_out(self->map, self->settings->node.name));
}

void map_cache_send_map(struct map_cache *self, peer_id to)
{
    if (has_whole_map(self)) {
        self->host->send(self->host, to, MESSAGE_MAP, self->map);
    }
}

void map_cache_send_map_to_guest(struct map_cache *self, peer_id guest, const char *node_name)
{
    Map map = *self->map;
    Access without_users = ACCESS__INIT;

    if (map.access == NULL || !admission_has_shut_out(&map, node_name)) {
        map_cache_send_map(self, guest);
        return;
    }
    without_users.login_required = map.access->login_required;
    map.access = &without_users;
    self->host->send(self->host, guest, MESSAGE_MAP, &map);
}

void map_cache_hear_of(struct map_cache *self, peer_id peer, uint64_t epoch)
{
    if (epoch <= map_cache_epoch(self)) {
        return;
    }

    uint64_t now_us = self->host->now_us(self->host);
    if (now_us >= self->fetch_at_us) {
        Question question = QUESTION__INIT;
        self->host->send(self->host, peer, MESSAGE_MAP_REQ, &question);
        self->fetch_at_us = now_us + FETCH_INTERVAL_US;
    }
}

void map_cache_hear_of_founding(struct map_cache *self, const Founding *founding)
{
    struct arena *arena = arena_create();
    struct names awaited = {(const char **)founding->awaited, founding->n_awaited};

    error_set(&self->awaited, "%s", phrase_printable(names_join(awaited, arena), arena));
    self->awaited_until_us = self->host->now_us(self->host) + FOUNDING_FRESH_US;
    arena_release(arena);
}

/* The most telling failure of a link to a seed. Empty if none is known. */
static const char *explain_seeds(const struct map_cache *self, struct arena *arena)
{
    const LinkFailure *worst = NULL;

    for (size_t i = 0; i < self->settings->seed_count; i++) {
        const LinkFailure *each =
            links_ask_host(self->host, PEER_NONE, peer_of(PEER_SEED, i), arena);

        if (each->cause != LINK_FAILURE__CAUSE__UNKNOWN &&
            (worst == NULL || each->cause > worst->cause)) {
            worst = each;
        }
    }
    return worst != NULL ? arena_print(arena, "; at a seed, %s", link_failure_text(worst, arena))
                         : "";
}

static bool is_founder(const struct settings *settings)
{
    for (size_t i = 0; i < settings->founder_count; i++) {
        if (strcmp(settings->founders[i], settings->node.name) == 0) {
            return true;
        }
    }
    return false;
}

const char *map_cache_explain_wait(const struct map_cache *self, struct arena *arena)
{
    static const char start[] = "this node has not joined a cluster yet";

    if (self->host->now_us(self->host) < self->awaited_until_us) {
        return arena_print(arena, "%s: waiting for %s, as a new cluster needs all of its founders",
                           start, self->awaited.text);
    }
    if (is_founder(self->settings)) {
        return arena_print(arena, "%s: waiting for %s.coordinatord, which founds a new cluster%s",
                           start, self->settings->founders[0], explain_seeds(self, arena));
    }
    return arena_print(arena, "%s: waiting for the coordinators to admit it%s", start,
                       explain_seeds(self, arena));
}

uint64_t map_cache_end_turn(struct map_cache *self, bool hears_directory)
{
    if (is_registered(self) && hears_directory) {
        self->joining_since_us = NEVER;
        return NEVER;
    }

    uint64_t now_us = self->host->now_us(self->host);
    if (self->joining_since_us == NEVER) {
        self->joining_since_us = now_us;
        self->join_at_us = is_registered(self) && self->has_asked ? now_us + JOIN_MAX_US : now_us;
    }
    if (now_us >= self->join_at_us) {
        Join join = map_cache_join_request(self);
        for (size_t i = 0; i < self->settings->seed_count; i++) {
            self->host->send(self->host, peer_of(PEER_SEED, i), MESSAGE_JOIN, &join);
        }

        uint64_t pause_us = JOIN_FIRST_US + (now_us - self->joining_since_us) / JOIN_SLOWDOWN;
        self->join_at_us =
            now_us + (is_registered(self) ? JOIN_MAX_US : min_u64(pause_us, JOIN_MAX_US));
        self->has_asked = true;
    }
    return self->join_at_us;
}
