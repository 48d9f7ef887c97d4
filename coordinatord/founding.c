/* Makes a new cluster's first map. */
#include "coordinatord/founding.h"

#include "access/user_changes.h"
#include "base/checksum.h"
#include "base/log.h"
#include "base/memory.h"
#include "ring/map.h"
#include "ring/upgrade.h"

/* The latest JOIN of one daemon. */
struct applicant {
    struct arena *arena;
    const Join *join;
    peer_id guest;
};

struct founder {
    struct applicant by_role[PEER_COORDINATORD + 1];
};

struct founding {
    const struct settings *settings;
    struct host *host;
    struct groups *groups;
    struct cluster_view *cluster;
    struct founder *founders;

    struct arena *map_arena;
    const Map *map; /* NULL until all are there */
    uint64_t map_record;
};

/* Returns false for a daemon that is no founder's. */
static bool note(struct founding *self, peer_id from, const Join *join)
{
    for (size_t i = 0; i < self->settings->founder_count; i++) {
        if (strcmp(self->settings->founders[i], join->node->name) == 0) {
            struct applicant *applicant = &self->founders[i].by_role[join->role];
            arena_release(applicant->arena);
            applicant->arena = arena_create();
            applicant->join = message_copy(join, applicant->arena);
            applicant->guest = from;
            return true;
        }
    }
    return false;
}

struct founding *founding_create(const struct settings *settings, struct host *host,
                                 struct groups *groups)
{
    struct cluster_view *cluster = groups_cluster_view(groups);

    if (cluster_view_map(cluster) != NULL || settings->founder_count == 0 ||
        strcmp(settings->founders[0], settings->node.name) != 0) {
        return NULL;
    }

    struct founding *self = memory_allocate(sizeof(*self));
    *self = (struct founding){
        .settings = settings,
        .host = host,
        .groups = groups,
        .cluster = cluster,
        .founders = memory_zeroed(settings->founder_count, sizeof(*self->founders)),
    };

    Join own = map_cache_join_request(cluster_view_map_cache(cluster));
    note(self, PEER_NONE, &own);
    return self;
}

void founding_destroy(struct founding *self)
{
    if (self == NULL) {
        return;
    }
    for (size_t i = 0; i < self->settings->founder_count; i++) {
        for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            arena_release(self->founders[i].by_role[role].arena);
        }
    }
    arena_release(self->map_arena);
    free(self->founders);
    free(self);
}

static bool is_blank(const Join *join)
{
    return join != NULL && join->blank && join->store != 0;
}

static bool prevents_founding(const Join *join)
{
    return join != NULL && !join->blank && join->role != HELLO__ROLE__KVD;
}

/* NULL until the founder's daemons are all there. */
static Node *node_of(const struct founder *founder, struct arena *arena)
{
    const Join *worker = founder->by_role[PEER_WORKERD].join;
    const Join *coordinator = founder->by_role[PEER_COORDINATORD].join;

    if (!is_blank(worker)) {
        return NULL;
    }

    Node *node = message_copy(worker->node, arena);
    node->worker_store = worker->store;
    node_assume_version(node, worker->version);
    if (*node->coordinator_address == '\0') {
        return node;
    }
    if (!is_blank(coordinator)) {
        return NULL;
    }
    node->coordinator_store = coordinator->store;
    node->coordinator_version = coordinator->version;
    return node;
}

/* The id follows from the stores, so that founding again after a crash gives the same map. */
static Map *make_map(const struct founding *self, struct arena *arena)
{
    const struct settings *settings = self->settings;
    Node **nodes = arena_zeroed(arena, settings->founder_count, sizeof(*nodes));
    uint64_t cluster_id = 0;

    for (size_t i = 0; i < settings->founder_count; i++) {
        nodes[i] = node_of(&self->founders[i], arena);
        if (nodes[i] == NULL) {
            return NULL;
        }
        cluster_id = hash_bytes(message_pack(nodes[i], arena), cluster_id);
    }

    Map *map = map_found(nodes, settings->founder_count, settings->shards, settings->replicas,
                         cluster_id | 1, arena);
    if (settings->login_required) {
        access_require_login(map, settings->first_admin, arena);
    }
    return map;
}

static void announce(struct founding *self, const Map *map)
{
    log_info("founded cluster %s with %zu nodes and %zu shards", self->settings->cluster_name,
             map->n_nodes, map->n_shards);
    cluster_view_adopt(self->cluster, map);

    for (size_t i = 0; i < self->settings->founder_count; i++) {
        for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            peer_id guest = self->founders[i].by_role[role].guest;
            if (guest != PEER_NONE) {
                self->host->send(self->host, guest, MESSAGE_MAP, map);
            }
        }
    }
}

/* Tells a guest, and this daemon's own cluster view, which founders have yet to ask. */
static void tell_whom_it_awaits(struct founding *self, peer_id guest)
{
    struct arena *arena = arena_create();
    Founding notice = FOUNDING__INIT;

    for (size_t i = 0; i < self->settings->founder_count; i++) {
        const struct applicant *by_role = self->founders[i].by_role;
        const char *missing = is_blank(by_role[PEER_WORKERD].join) ? ".coordinatord" : ".workerd";
        bool is_heard =
            by_role[PEER_WORKERD].join != NULL || by_role[PEER_COORDINATORD].join != NULL;

        if (node_of(&self->founders[i], arena) == NULL) {
            ARENA_APPEND(
                arena, notice.awaited, notice.n_awaited,
                arena_print(arena, "%s%s", self->settings->founders[i], is_heard ? missing : ""));
        }
    }
    self->host->send(self->host, guest, MESSAGE_FOUNDING, &notice);
    cluster_view_receive(self->cluster,
                         &(struct envelope){.type = MESSAGE_FOUNDING, .body = &notice});
    arena_release(arena);
}

void founding_on_join(struct founding *self, peer_id from, const Join *join)
{
    if (cluster_view_map(self->cluster) != NULL || join->node == NULL ||
        join->role < HELLO__ROLE__KVD || join->role > HELLO__ROLE__COORDINATORD) {
        return;
    }
    if (!note(self, from, join) || self->map != NULL) {
        return;
    }

    /* The cluster exists, and this daemon has lost its disk. No seed may have the map. */
    if (prevents_founding(join)) {
        Question question = QUESTION__INIT;
        self->host->send(self->host, from, MESSAGE_MAP_REQ, &question);
    }

    arena_release(self->map_arena);
    self->map_arena = arena_create();
    self->map = make_map(self, self->map_arena);
    if (self->map != NULL) {
        self->map_record = groups_store_map(self->groups, self->map);
    } else {
        tell_whom_it_awaits(self, from);
    }
}

static bool was_asked_for_map(const struct founding *self, peer_id guest)
{
    for (size_t i = 0; i < self->settings->founder_count; i++) {
        for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            const struct applicant *applicant = &self->founders[i].by_role[role];
            if (applicant->guest == guest && prevents_founding(applicant->join)) {
                return true;
            }
        }
    }
    return false;
}

void founding_on_map(struct founding *self, peer_id from, const Map *map)
{
    if (cluster_view_map(self->cluster) == NULL && self->map == NULL &&
        was_asked_for_map(self, from)) {
        cluster_view_adopt(self->cluster, map);
    }
}

/* Daemons that have the map stop asking to join. If the only seed told them and then lost the map
 * in a crash, it could neither found the cluster again nor find anyone to learn it from. */
void founding_advance(struct founding *self)
{
    uint64_t durable_record = journal_durable_record(storage_journal(groups_storage(self->groups)));

    if (self->map != NULL && cluster_view_map(self->cluster) == NULL &&
        durable_record >= self->map_record) {
        announce(self, self->map);
    }
}
