/* Pins a snapshot of every shard at one instant. */
#include "kvd/barrier.h"

#include "base/memory.h"
#include "kvd/diagnosis.h"
#include "ring/map.h"
#include "ring/restore.h"
#include "shard/backup_snapshot.h"

/* For all rounds, beside their trips. PIN waits for a flush. */
#define PATIENCE_US (2500 * MILLISECOND_US)

/* After PROBE: one for each round, and one for the quorum that confirms the pins. */
enum {
    ROUND_TRIPS = 4
};

struct holder {
    struct route route;
    uint32_t *shards;
    size_t shard_count;
    uint64_t ticket;
    bool is_awaited;
};

struct barrier {
    struct host *host;
    struct cluster_view *cluster;

    struct arena *arena; /* NULL unless one is under way; it holds all that follows */
    peer_id client;
    Instant instant;
    Barrier order; /* of the round under way */
    uint64_t started_us;
    uint64_t give_up_at_us;
    struct holder *holders;
    size_t holder_count;
    PinnedVote **votes;
    size_t vote_count;
};

struct barrier *barrier_create(struct host *host, struct cluster_view *cluster)
{
    struct barrier *self = memory_allocate(sizeof(*self));

    *self = (struct barrier){.host = host, .cluster = cluster};
    return self;
}

void barrier_destroy(struct barrier *self)
{
    arena_release(self->arena);
    free(self);
}

static void start_round(struct barrier *self, Barrier__Step step)
{
    self->order.step = step;
    for (size_t i = 0; i < self->holder_count; i++) {
        struct holder *holder = &self->holders[i];
        Barrier order = self->order;

        order.ticket = holder->ticket;
        if (step == BARRIER__STEP__PAUSE) {
            order.shards = holder->shards;
            order.n_shards = holder->shard_count;
        }
        holder->is_awaited = true;
        self->host->send(self->host, holder->route.peer, MESSAGE_BARRIER, &order);
    }
}

static void refuse(const struct barrier *self, peer_id client, uint64_t call, const char *error)
{
    Instant instant = INSTANT__INIT;

    instant.call = call;
    instant.error = (char *)error;
    self->host->send(self->host, client, MESSAGE_INSTANT, &instant);
}

static void end(struct barrier *self)
{
    arena_release(self->arena);
    *self = (struct barrier){.host = self->host, .cluster = self->cluster};
}

static void give_up(struct barrier *self, const struct holder *holder, const char *error)
{
    const char *name =
        map_node_name(cluster_view_map(self->cluster), peer_node(holder->route.peer));

    start_round(self, BARRIER__STEP__DROP);
    refuse(self, self->client, self->instant.call,
           arena_print(self->arena, "on %s, %s", name, error));
    end(self);
}

/* NULL if that worker is none. */
static struct holder *find_holder(const struct barrier *self, peer_id worker)
{
    for (size_t i = 0; i < self->holder_count; i++) {
        if (self->holders[i].route.peer == worker) {
            return &self->holders[i];
        }
    }
    return NULL;
}

static void assign_shard(struct barrier *self, uint32_t shard)
{
    struct route leader = cluster_view_shard_leader(self->cluster, shard);

    if (find_holder(self, leader.peer) == NULL) {
        struct holder holder = {.route = cluster_view_route_to(self->cluster, leader.peer)};
        ARENA_APPEND(self->arena, self->holders, self->holder_count, holder);
    }

    struct holder *holder = find_holder(self, leader.peer);
    ARENA_APPEND(self->arena, holder->shards, holder->shard_count, shard);
    ARENA_APPEND(self->arena, self->instant.holders, self->instant.n_holders,
                 peer_node(leader.peer));
}

/* NULL if a barrier can start. */
static const char *find_error(const struct barrier *self, struct arena *arena)
{
    const Map *map = cluster_view_map(self->cluster);

    if (self->arena != NULL) {
        return "other backups are under way";
    }
    if (map == NULL) {
        return "this node has not joined a cluster yet";
    }
    if (restore_is_unfinished(map)) {
        return RESTORE_UNFINISHED_TEXT;
    }
    for (uint32_t shard = 0; shard < map->n_shards; shard++) {
        if (cluster_view_shard_leader(self->cluster, shard).peer == PEER_NONE) {
            return diagnose_shard(self->cluster, shard, arena);
        }
    }
    return NULL;
}

static void on_backup_req(struct barrier *self, const struct envelope *envelope)
{
    uint64_t call = ((const Question *)envelope->body)->call;
    const char *error = find_error(self, envelope->arena);

    if (error != NULL) {
        refuse(self, envelope->from, call, error);
        return;
    }

    self->arena = arena_create();
    self->client = envelope->from;
    self->instant = (Instant)INSTANT__INIT;
    self->instant.call = call;
    self->instant.backup = self->host->random(self->host);
    self->order = (Barrier)BARRIER__INIT;
    self->order.backup = self->instant.backup;
    self->started_us = self->host->now_us(self->host);
    self->give_up_at_us = self->started_us + PATIENCE_US;
    for (uint32_t shard = 0; shard < cluster_view_map(self->cluster)->n_shards; shard++) {
        assign_shard(self, shard);
    }
    start_round(self, BARRIER__STEP__PROBE);
}

/* Returns false if it is malformed. */
static bool note_ack(struct barrier *self, struct holder *holder, const struct envelope *envelope)
{
    const BarrierAck *ack = envelope->body;

    arena_depend_on(self->arena, envelope->arena);
    holder->is_awaited = false;
    holder->ticket = ack->ticket;
    self->instant.key_count += ack->key_count;
    self->instant.highest_version = max_u64(self->instant.highest_version, ack->highest_version);
    for (size_t i = 0; i < ack->n_votes; i++) {
        if (ack->votes[i]->txn == NULL) {
            return false;
        }
        ARENA_APPEND(self->arena, self->votes, self->vote_count, ack->votes[i]);
    }
    return true;
}

/* NULL once all have answered. */
static const struct holder *first_awaited(const struct barrier *self)
{
    for (size_t i = 0; i < self->holder_count; i++) {
        if (self->holders[i].is_awaited) {
            return &self->holders[i];
        }
    }
    return NULL;
}

static void end_round(struct barrier *self)
{
    if (self->order.step == BARRIER__STEP__PROBE) {
        self->order.round_us = self->host->now_us(self->host) - self->started_us;
        self->give_up_at_us += ROUND_TRIPS * self->order.round_us;
        start_round(self, BARRIER__STEP__PAUSE);
    } else if (self->order.step == BARRIER__STEP__PAUSE) {
        /* This is the backup's instant: every worker has paused, and none has pinned. */
        self->instant.time_ms = (int64_t)(cluster_view_time_us(self->cluster) / MILLISECOND_US);
        start_round(self, BARRIER__STEP__PIN);
    } else if (self->order.step == BARRIER__STEP__PIN) {
        self->order.time_ms = self->instant.time_ms;
        backup_snapshot_decide(self->votes, self->vote_count, &self->order, self->arena);
        start_round(self, BARRIER__STEP__SEAL);
    } else {
        self->host->send(self->host, self->client, MESSAGE_INSTANT, &self->instant);
        end(self);
    }
}

static void on_ack(struct barrier *self, const struct envelope *envelope)
{
    const BarrierAck *ack = envelope->body;
    struct holder *holder = find_holder(self, envelope->from);

    if (holder == NULL || !holder->is_awaited || ack->backup != self->order.backup ||
        ack->step != self->order.step) {
        return;
    }
    if (ack->error[0] != '\0') {
        give_up(self, holder, ack->error);
    } else if (!note_ack(self, holder, envelope)) {
        give_up(self, holder, "workerd sent a vote that names no transaction");
    } else if (first_awaited(self) == NULL) {
        end_round(self);
    }
}

void barrier_receive(struct barrier *self, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_BACKUP_REQ) {
        on_backup_req(self, envelope);
    } else {
        on_ack(self, envelope);
    }
}

uint64_t barrier_end_turn(struct barrier *self)
{
    for (size_t i = 0; i < self->holder_count; i++) {
        const struct holder *holder = &self->holders[i];

        if (!route_equal(holder->route, cluster_view_route_to(self->cluster, holder->route.peer))) {
            give_up(self, holder, "workerd is out of reach");
        }
    }
    if (self->arena != NULL && self->host->now_us(self->host) >= self->give_up_at_us) {
        give_up(self, first_awaited(self), "workerd did not pin its shards in time");
    }
    return self->arena != NULL ? self->give_up_at_us : NEVER;
}
