/* The directory's leader. */
#include "coordinatord/directory.h"

#include "access/user_changes.h"
#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "cluster/peers.h"
#include "cluster/versions.h"
#include "coordinatord/maintenance.h"
#include "ring/admission.h"
#include "ring/amendment.h"
#include "ring/forced_recovery.h"
#include "ring/map.h"
#include "ring/moves.h"
#include "ring/plan.h"
#include "ring/rollback.h"

#define MAP_KEY "map"

enum {
    WAITERS_MAX = 256
};

/* An operator's request that is answered once its epoch is committed. */
struct waiter {
    peer_id peer;
    uint64_t call;
    uint64_t epoch;
    bool awaits_kvds; /* and only once every kvd that is up has that map */
};

struct directory {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;

    struct replica *replica; /* NULL unless leading */
    struct maintenance maintenance;

    struct arena *arena;
    Map *next_map;
    bool next_map_changed;
    bool awaits_commit;
    uint64_t proposed_index;

    struct waiter waiters[WAITERS_MAX];
    size_t waiter_count;
};

struct directory *directory_create(const struct settings *settings, struct host *host,
                                   struct cluster_view *cluster)
{
    struct directory *self = memory_zeroed(1, sizeof(*self));

    self->settings = settings;
    self->host = host;
    self->cluster = cluster;
    return self;
}

void directory_destroy(struct directory *self)
{
    arena_release(self->arena);
    free(self);
}

/* The founding map stands until the first change, and is in no row. */
static const Map *committed_map(const struct directory *self, struct arena *arena)
{
    struct view view = replica_view(self->replica);
    Bytes packed;

    if (!view_get(&view, ROW__SPACE__SETTINGS, bytes_of_text(MAP_KEY), &packed)) {
        return cluster_view_map(self->cluster);
    }
    return message_unpack_stored(&map__descriptor, packed, arena);
}

/* `map` may be in the old `next_map`'s arena. */
static void set_next_map(struct directory *self, const Map *map)
{
    struct arena *arena = arena_create();

    self->next_map = message_copy(map, arena);
    arena_release(self->arena);
    self->arena = arena;
}

static void start_next_map(struct directory *self, const Map *map)
{
    set_next_map(self, map);
    self->next_map->epoch++;
    self->next_map_changed = false;
}

void directory_start_leading(struct directory *self, struct replica *replica)
{
    struct arena *arena = arena_create();

    self->replica = replica;
    self->maintenance = (struct maintenance){
        .settings = self->settings,
        .cluster = self->cluster,
        .leading_since_us = self->host->now_us(self->host),
    };

    /* The map that rescued the directory is in no log until now. */
    const Map *committed = committed_map(self, arena);
    bool is_rescued = cluster_view_map(self->cluster)->epoch > committed->epoch;
    start_next_map(self, is_rescued ? cluster_view_map(self->cluster) : committed);
    self->next_map_changed = is_rescued;
    arena_release(arena);

    /* The last leader may have died between committing a map and publishing it. */
    self->awaits_commit = true;
    self->proposed_index = 0;
}

void directory_stop_leading(struct directory *self)
{
    self->replica = NULL;
    self->waiter_count = 0;
}

static void answer(const struct directory *self, struct waiter waiter, AdminReply__Status status,
                   const char *message)
{
    AdminReply reply = ADMIN_REPLY__INIT;

    reply.call = waiter.call;
    reply.status = status;
    reply.message = (char *)message;
    reply.epoch = waiter.epoch;
    self->host->send(self->host, waiter.peer, MESSAGE_ADMIN_REPLY, &reply);
}

static bool all_kvds_have(const struct directory *self, uint64_t epoch)
{
    const struct peers *peers = cluster_view_peers(self->cluster);

    for (size_t i = 0; i < peers->count; i++) {
        const struct peer *peer = peers->all[i];
        if (peer_kind(peer->id) == PEER_KVD && peer->up && peer->map_epoch < epoch) {
            return false;
        }
    }
    return true;
}

/* Returns whether there were any. */
static bool answer_waiters(struct directory *self, uint64_t committed_epoch)
{
    size_t count = self->waiter_count;

    self->waiter_count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct waiter *waiter = &self->waiters[i];
        if (waiter->epoch <= committed_epoch &&
            (!waiter->awaits_kvds || all_kvds_have(self, waiter->epoch))) {
            answer(self, self->waiters[i], ADMIN_REPLY__STATUS__DONE, "");
        } else {
            self->waiters[self->waiter_count++] = self->waiters[i];
        }
    }
    return self->waiter_count < count;
}

/* The answers leave a turn ahead of the map, which may cut the links that they go by. */
static void publish(struct directory *self)
{
    struct arena *arena = arena_create();
    const Map *map = committed_map(self, arena);

    if (!answer_waiters(self, map->epoch)) {
        cluster_view_adopt(self->cluster, map);
        self->awaits_commit = false;
    }
    arena_release(arena);
}

static void propose(struct directory *self)
{
    struct error error;
    INVARIANT(map_validate(self->next_map, &error));

    Bytes packed = message_pack(self->next_map, self->arena);
    Row row = row_of(ROW__SPACE__SETTINGS, bytes_of_text(MAP_KEY), packed);
    Row *rows[] = {&row};
    Changes changes = CHANGES__INIT;

    changes.rows = rows;
    changes.n_rows = COUNT_OF(rows);
    self->proposed_index =
        replica_propose(self->replica, &(struct proposal){.changes = &changes}, STEP_JOURNAL_WRITE);
    self->awaits_commit = true;
    start_next_map(self, self->next_map);
}

/* A directory that went back to an earlier image hears of maps that its log has lost. */
static void follow_newer_map(struct directory *self)
{
    const Map *known = cluster_view_map(self->cluster);

    if (known->epoch >= self->next_map->epoch) {
        start_next_map(self, known);
        self->next_map_changed = true;
        self->waiter_count = 0;
    }
}

static bool awaits_newer_map(const struct directory *self)
{
    const struct peers *peers = cluster_view_peers(self->cluster);

    for (size_t i = 0; i < peers->count; i++) {
        if (peers->all[i]->up && peers->all[i]->map_epoch >= self->next_map->epoch) {
            return true;
        }
    }
    return false;
}

void directory_advance(struct directory *self)
{
    follow_newer_map(self);
    if (self->awaits_commit && replica_applied(self->replica)->index >= self->proposed_index) {
        publish(self);
    }
    if (!self->awaits_commit && self->next_map_changed &&
        replica_status(self->replica)->transferee == 0 && !awaits_newer_map(self)) {
        propose(self);
    }
}

static void plan(struct directory *self)
{
    plan_shards(self->next_map, self->arena);
    plan_directory(self->next_map, self->arena);
    self->next_map_changed = true;
}

static void on_join(struct directory *self, const Join *join)
{
    if (admission_apply(self->next_map, join, self->arena)) {
        log_info("accepting %s.%s with store %016jx", join->node->name,
                 peer_kind_name((enum peer_kind)join->role), (uintmax_t)join->store);
        plan(self);
    }
}

static void on_memberships(struct directory *self, peer_id from, const Memberships *reports)
{
    bool is_of_shards = peer_kind(from) == PEER_WORKERD;
    Placement **placements = is_of_shards ? self->next_map->shards : &self->next_map->directory;
    size_t count = is_of_shards ? self->next_map->n_shards : 1;

    for (size_t i = 0; i < reports->n_groups; i++) {
        const CommittedMembership *report = reports->groups[i];
        if (report->group < count) {
            self->next_map_changed |=
                placement_record(placements[report->group], report, self->arena);
        }
    }
}

static void on_replica_lost(struct directory *self, peer_id from, const ReplicaLost *lost)
{
    Map *map = self->next_map;

    if (lost->shard >= map->n_shards || member_node(lost->member) != peer_node(from)) {
        return;
    }

    const char *name = map_node_name(map, peer_node(from));
    if (peer_kind(from) == PEER_COORDINATORD) {
        if (placement_renew(map->directory, lost->member, map->epoch)) {
            log_warning("rebuilding the replica of the directory on %s", name);
            self->next_map_changed = true;
        }
    } else if (placement_renew(map->shards[lost->shard], lost->member, map->epoch)) {
        log_warning("rebuilding the replica of shard %u on %s", lost->shard, name);
        self->next_map_changed = true;
    }
}

static bool is_up(const void *cluster, Hello__Role role, uint32_t node)
{
    return cluster_view_is_up(cluster, peer_of((enum peer_kind)role, node));
}

/* A change to the users moves no replica, so nothing is planned. */
static AdminReply__Status amend(const struct directory *self, const struct envelope *envelope,
                                Map **amended, struct error *reason)
{
    const AdminRequest *request = envelope->body;

    if (!user_change_is_kind(request->kind)) {
        return amendment_make(self->next_map, request, (struct liveness){is_up, self->cluster},
                              envelope->arena, amended, reason);
    }
    *amended = arena_copy(envelope->arena, self->next_map, sizeof(*self->next_map));
    return user_change_apply(*amended, request, envelope->arena, reason)
               ? ADMIN_REPLY__STATUS__DONE
               : ADMIN_REPLY__STATUS__INVALID;
}

/* Even a request that changes nothing takes an epoch: only a commit shows that this is still the
 * leader, and so that its map is the latest. */
static void on_admin_req(struct directory *self, const struct envelope *envelope)
{
    const AdminRequest *request = envelope->body;
    struct waiter waiter = {envelope->from, request->call, self->next_map->epoch,
                            user_change_is_kind(request->kind)};
    struct error reason;
    Map *amended;

    if (self->waiter_count == WAITERS_MAX) {
        return;
    }

    /* An upgrade must not go by the version that a daemon had a heartbeat ago. */
    self->next_map_changed |= versions_record(self->cluster, self->next_map);

    AdminReply__Status status = amend(self, envelope, &amended, &reason);
    if (status != ADMIN_REPLY__STATUS__DONE) {
        answer(self, waiter, status, reason.text);
        return;
    }
    set_next_map(self, amended);
    self->next_map_changed = true;
    self->waiters[self->waiter_count++] = waiter;
}

/* With no majority there is no log to commit to: the survivor makes this one map by itself. */
static void rescue_directory(struct directory *self, const struct envelope *envelope)
{
    const AdminRequest *request = envelope->body;
    const Map *known = cluster_view_map(self->cluster);

    if (known == NULL || request->kind != ADMIN_REQUEST__KIND__RECOVER ||
        !map_cache_owns(cluster_view_map_cache(self->cluster), request->directory_rescuer)) {
        return;
    }

    struct waiter waiter = {envelope->from, request->call, 0, false};
    if (forced_recovery_is_pending(known, request) && request->map_epoch != known->epoch) {
        answer(self, waiter, ADMIN_REPLY__STATUS__UNAVAILABLE,
               "the survivors do not have the same map yet; try again in a moment");
        return;
    }

    struct error reason = {""};
    Map *map = message_copy(known, envelope->arena);
    AdminReply__Status status = forced_recovery_amend(
        map, request, true, (struct liveness){is_up, self->cluster}, envelope->arena, &reason);
    if (status == ADMIN_REPLY__STATUS__DONE) {
        cluster_view_adopt(self->cluster, map);
        waiter.epoch = map->epoch;
    }
    answer(self, waiter, status, reason.text);
}

void directory_receive(struct directory *self, const struct envelope *envelope)
{
    if (self->replica == NULL) {
        if (envelope->type == MESSAGE_ADMIN_REQ && peer_kind(envelope->from) == PEER_KVD) {
            rescue_directory(self, envelope);
        }
        return;
    }

    if (envelope->type == MESSAGE_JOIN) {
        on_join(self, envelope->body);
    } else if (envelope->type == MESSAGE_REPLICA_LOST) {
        on_replica_lost(self, envelope->from, envelope->body);
    } else if (envelope->type == MESSAGE_ROLLBACK_NOTICE) {
        self->next_map_changed |=
            rollback_record(self->next_map, peer_node(envelope->from),
                            (Hello__Role)peer_kind(envelope->from), envelope->body, self->arena);
    } else if (envelope->type == MESSAGE_MEMBERSHIPS) {
        on_memberships(self, envelope->from, envelope->body);
    } else if (peer_kind(envelope->from) == PEER_KVD) {
        on_admin_req(self, envelope);
    }
}

void directory_answer_waiters(struct directory *self)
{
    if (self->waiter_count > 0) {
        answer_waiters(self, map_cache_epoch(cluster_view_map_cache(self->cluster)));
    }
}

/* Each heartbeat wakes the replica, so the next map is proposed by the end of this turn. */
void directory_beat(struct directory *self)
{
    if (self->replica == NULL) {
        return;
    }
    self->next_map_changed |= versions_record(self->cluster, self->next_map);
    if (maintenance_review(&self->maintenance, self->next_map, self->arena,
                           self->host->now_us(self->host))) {
        plan(self);
    }
}
