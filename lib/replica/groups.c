/* All the Raft groups of one daemon. */
#include "replica/groups.h"

#include "base/memory.h"
#include "replica/dispatch.h"
#include "replica/diverged_dump.h"
#include "replica/hosting.h"
#include "replica/known_fields.h"
#include "replica/leader_placement.h"
#include "replica/member_links.h"
#include "replica/mover.h"
#include "replica/replica_report.h"
#include "replica/retention.h"
#include "replica/snapshot_receiver.h"
#include "replica/standing.h"
#include "ring/map.h"

#define MAP_KEY "map"

/* Balancing can wait, so it pauses only a few groups at a time. */
enum {
    HANDOVERS_PER_HEARTBEAT = 16
};

struct groups {
    struct replica_services services;
    struct storage *storage;
    struct hosting hosting;
    struct snapshot_sender *snapshot_sender;
    struct snapshot_receiver *snapshot_receiver;
    struct retention retention;
    struct mover mover;
    struct lineages *lineages;
    struct diverged_dump set_aside;
    struct commit_ages commit_ages;

    struct ready_set awake;
    struct dispatch dispatch;
    bool has_beaten; /* in this turn */

    uint64_t stored_epoch;
    bool map_is_due; /* the replicas here may not be those that the map wants */
    uint64_t heartbeat_at_us;
    uint64_t timeout_at_us; /* no later than any group's deadline */
    uint64_t busy_until_us;
    bool stopping;
};

static uint64_t clock_us(const struct groups *self)
{
    return self->services.host->now_us(self->services.host);
}

struct groups *groups_create(const struct settings *settings, struct host *host, struct disk *disk,
                             enum peer_kind role, struct replica_hooks hooks)
{
    struct groups *self = memory_zeroed(1, sizeof(*self));
    struct arena *arena = arena_create();
    struct recovered *recovered;

    self->storage = storage_open(settings, host, disk, arena, &recovered);
    struct view local = storage_local_view(self->storage);
    Bytes map;
    if (!view_get(&local, ROW__SPACE__SETTINGS, bytes_of_text(MAP_KEY), &map)) {
        map = bytes_of(NULL, 0);
    }

    self->services = (struct replica_services){
        .settings = settings,
        .host = host,
        .cluster = cluster_view_create(settings, host, role, disk->store_id, map),
        .role = role,
        .tree = storage_tree(self->storage),
        .journal = storage_journal(self->storage),
        .awake = &self->awake,
        .hooks = hooks,
    };
    self->stored_epoch = map_cache_epoch(cluster_view_map_cache(self->services.cluster));
    self->snapshot_sender = snapshot_sender_create(&self->services);
    self->snapshot_receiver = snapshot_receiver_create(&self->services);
    self->services.standing =
        standing_create(&self->services, self->storage, disk->store_id, self->hosting.replicas);
    self->lineages = standing_lineages(self->services.standing);
    self->set_aside.services = &self->services;
    self->set_aside.disk = disk;
    self->hosting.services = &self->services;
    self->hosting.storage = self->storage;
    self->dispatch.services = &self->services;
    self->dispatch.replicas = self->hosting.replicas;
    hosting_recover(&self->hosting, recovered);
    arena_release(arena);
    return self;
}

void groups_destroy(struct groups *self)
{
    snapshot_sender_destroy(self->snapshot_sender);
    snapshot_receiver_destroy(self->snapshot_receiver);
    diverged_dump_cancel(&self->set_aside);
    standing_destroy(self->services.standing);
    hosting_release(&self->hosting);
    cluster_view_destroy(self->services.cluster);
    storage_destroy(self->storage);
    free(self);
}

struct cluster_view *groups_cluster_view(const struct groups *self)
{
    return self->services.cluster;
}

struct storage *groups_storage(const struct groups *self)
{
    return self->storage;
}

struct replica *groups_replica(const struct groups *self, uint32_t group)
{
    return group < SHARDS_MAX ? self->hosting.replicas[group] : NULL;
}

uint32_t groups_limit(const struct groups *self)
{
    return (uint32_t)self->hosting.group_limit;
}

uint64_t groups_store_map(struct groups *self, const Map *map)
{
    struct buffer packed = {0};

    message_append(map, &packed);
    Row row = row_of(ROW__SPACE__SETTINGS, bytes_of_text(MAP_KEY), buffer_bytes(&packed));
    uint64_t record = storage_put_local(self->storage, &row);
    buffer_release(&packed);

    self->stored_epoch = map->epoch;
    return record;
}

void groups_retire(struct groups *self, struct replica *replica)
{
    snapshot_sender_cancel(self->snapshot_sender, replica);
    snapshot_receiver_cancel(self->snapshot_receiver, replica);
    if (self->set_aside.replica == replica) {
        diverged_dump_cancel(&self->set_aside);
    }
    hosting_retire(&self->hosting, replica);
}

void groups_set_aside(struct groups *self, struct replica *replica)
{
    standing_mark_diverged(self->services.standing, replica);
}

bool groups_is_sound(const struct groups *self, const struct replica *replica)
{
    return standing_of_replica(self->services.standing, replica) == REPLICA_REPORT__STANDING__SOUND;
}

bool groups_agree_with(const struct groups *self, peer_id peer)
{
    return lineages_agree_with(self->lineages, peer);
}

uint64_t groups_rollback_id(const struct groups *self)
{
    return lineages_own(self->lineages)->rollback_id;
}

static void follow_map(struct groups *self)
{
    const Map *map = cluster_view_take_new_map(self->services.cluster);

    if (map == NULL && !self->map_is_due) {
        return;
    }
    map = cluster_view_map(self->services.cluster);
    self->map_is_due = false;
    if (map->epoch > self->stored_epoch) {
        groups_store_map(self, map);
    }

    lineages_begin(self->lineages);

    size_t group_count = self->services.role == PEER_WORKERD ? map->n_shards : 1;
    for (uint32_t group = 0; group < group_count; group++) {
        struct replica *replica = groups_replica(self, group);
        if (replica != NULL && hosting_may_delete(&self->hosting, replica)) {
            groups_retire(self, replica);
        }
        hosting_adopt(&self->hosting, group);
        hosting_rescue(&self->hosting, group);
    }
    self->heartbeat_at_us = 0;
}

static bool is_from(const struct groups *self, const struct envelope *envelope, uint64_t member)
{
    return envelope->from == peer_of(self->services.role, member_node(member));
}

static void on_raft_batch(struct groups *self, const struct envelope *envelope)
{
    const RaftBatch *batch = envelope->body;
    bool takes_entries = storage_pressure(self->storage) != PRESSURE_CRITICAL;
    uint64_t now_us = clock_us(self);

    if (!lineages_hear_mark(self->lineages, envelope->from, batch->mark)) {
        return;
    }
    for (size_t i = 0; i < batch->n_messages; i++) {
        const RaftMessage *message = batch->messages[i];
        struct replica *replica = groups_replica(self, message->group);

        if (replica != NULL && is_from(self, envelope, message->from) &&
            standing_admits(self->services.standing, replica, message) &&
            (takes_entries || message->n_entries == 0)) {
            require_known_entries(message->entries, message->n_entries, message->group);
            raft_receive(replica_raft(replica), message, now_us);
            replica_settle(replica);
        }
    }
}

static void on_snapshot_chunk(struct groups *self, const struct envelope *envelope)
{
    const SnapshotChunk *chunk = envelope->body;
    struct replica *replica = groups_replica(self, chunk->group);

    if (replica != NULL && is_from(self, envelope, chunk->from) &&
        groups_agree_with(self, envelope->from) &&
        standing_admits(self->services.standing, replica, NULL)) {
        snapshot_receiver_on_chunk(self->snapshot_receiver, replica, chunk);
    }
}

static void tell_groups_of_link(struct groups *self, peer_id peer, bool up)
{
    if (peer_kind(peer) != self->services.role) {
        return;
    }
    for (uint32_t group = 0; group < groups_limit(self); group++) {
        if (groups_replica(self, group) != NULL) {
            member_links_changed(&self->services, groups_replica(self, group), peer, up,
                                 clock_us(self));
        }
    }
    if (up) {
        self->heartbeat_at_us = 0;
    }
}

/* What Raft sent on a link before its ends agreed was dropped, so it hears of the link again. */
static void on_lineages(struct groups *self, const struct envelope *envelope)
{
    bool agreed = groups_agree_with(self, envelope->from);

    lineages_receive(self->lineages, envelope->from, envelope->body);
    if (!agreed && groups_agree_with(self, envelope->from)) {
        tell_groups_of_link(self, envelope->from, true);
        self->map_is_due = true;
    }
}

void groups_receive(struct groups *self, const struct envelope *envelope)
{
    switch (envelope->type) {
    case MESSAGE_RAFT:
        on_raft_batch(self, envelope);
        break;
    case MESSAGE_SNAPSHOT_CHUNK:
        on_snapshot_chunk(self, envelope);
        break;
    case MESSAGE_SNAPSHOT_ACK:
        snapshot_sender_on_ack(self->snapshot_sender, envelope->body);
        break;
    case MESSAGE_LINEAGES:
        on_lineages(self, envelope);
        break;
    case MESSAGE_STORE_MARK:
        lineages_hear_mark(self->lineages, envelope->from, envelope->body);
        break;
    case MESSAGE_DAEMON_REPORT:
        standing_on_report(self->services.standing, envelope);
        break;
    default:
        cluster_view_receive(self->services.cluster, envelope);
        break;
    }
}

void groups_link_changed(struct groups *self, peer_id peer, bool up)
{
    cluster_view_link_changed(self->services.cluster, peer, up);
    lineages_link_changed(self->lineages, peer);
    tell_groups_of_link(self, peer, up);
}

static void run_timeouts(struct groups *self, uint64_t now_us)
{
    self->timeout_at_us = NEVER;
    for (uint32_t group = 0; group < groups_limit(self); group++) {
        struct replica *replica = groups_replica(self, group);
        if (replica == NULL) {
            continue;
        }
        if (now_us >= replica_status(replica)->deadline_us) {
            raft_tick(replica_raft(replica), now_us);
            replica_settle(replica);
        } else {
            self->timeout_at_us =
                min_u64(self->timeout_at_us, replica_status(replica)->deadline_us);
        }
    }
}

static void beat(struct groups *self, uint64_t now_us)
{
    const struct replica_services *services = &self->services;
    bool unfit = self->stopping || storage_is_stuck(self->storage, now_us);
    size_t handovers_left = unfit ? SHARDS_MAX : HANDOVERS_PER_HEARTBEAT;

    self->has_beaten = true;
    cluster_view_announce_condition(services->cluster, storage_is_full(self->storage), unfit);
    standing_beat(services->standing, now_us);
    for (uint32_t group = 0; group < groups_limit(self); group++) {
        struct replica *replica = groups_replica(self, group);
        if (replica == NULL) {
            continue;
        }

        if (self->set_aside.replica == NULL && hosting_may_set_aside(&self->hosting, replica)) {
            diverged_dump_begin(&self->set_aside, replica);
        }
        leader_placement_time_campaign(services, replica);
        if (replica_status(replica)->role == RAFT_LEADER) {
            raft_heartbeat(replica_raft(replica), now_us);
            replica_settle(replica);

            /* Even before it serves: its no-op may need the very member that is behind. */
            snapshot_sender_offer(self->snapshot_sender, replica, now_us);
        }
        if (replica_is_serving(replica)) {
            handovers_left -=
                handovers_left > 0 && leader_placement_hand_over(services, replica, now_us);
        }
    }
    report_age_commits(&self->commit_ages, self->hosting.replicas, groups_limit(self), now_us);
    hosting_report_losses(&self->hosting);
    mover_beat(&self->mover, services, self->hosting.replicas, groups_limit(self), now_us);
    retention_trim(&self->retention, services, self->hosting.replicas, groups_limit(self),
                   self->snapshot_sender, now_us);
}

bool groups_catch_up(struct groups *self)
{
    uint64_t now_us = clock_us(self);

    if (storage_poll(self->storage, now_us)) {
        dispatch_note_flushes(&self->dispatch, now_us);
    }
    snapshot_receiver_advance(self->snapshot_receiver, now_us);

    struct replica *saved = diverged_dump_advance(&self->set_aside, now_us);
    if (saved != NULL) {
        groups_retire(self, saved);
        self->map_is_due = true;
    }
    follow_map(self);

    /* The groups must hear that this daemon is about to be busy, before it is. */
    struct cluster_view *cluster = self->services.cluster;
    uint64_t busy_until_us = cluster_view_busy_until_us(cluster, cluster_view_self(cluster));

    /* The reserve of a full disk would not last until the next heartbeat. */
    bool has_filled = storage_is_full(self->storage) &&
                      !cluster_view_disk_is_full(cluster, cluster_view_self(cluster));

    bool beats =
        now_us >= self->heartbeat_at_us || has_filled || busy_until_us != self->busy_until_us;
    self->busy_until_us = busy_until_us;
    if (beats) {
        uint64_t interval_us = self->services.settings->heartbeat_us;
        self->heartbeat_at_us = (now_us / interval_us + 1) * interval_us;
        beat(self, now_us);
    }
    if (beats || now_us >= self->timeout_at_us) {
        run_timeouts(self, now_us);
    }
    return beats;
}

/* A hook may wake further groups, which join the end of the ready set. */
static void advance_leaders(struct groups *self)
{
    const struct replica_hooks *hooks = &self->services.hooks;

    for (size_t i = 0; i < self->awake.count; i++) {
        struct replica *replica = groups_replica(self, self->awake.groups[i]);
        if (replica != NULL && replica_is_serving(replica)) {
            hooks->advance(hooks->context, replica);
        }
    }
}

static void start_checkpoint(struct groups *self, uint64_t now_us)
{
    struct arena *arena = arena_create();

    for (uint32_t group = 0; group < groups_limit(self); group++) {
        struct replica *replica = groups_replica(self, group);
        GroupUpdate *changed = replica != NULL ? replica_describe_changes(replica, arena) : NULL;
        if (changed != NULL) {
            storage_save_group(self->storage, changed);
        }
    }
    arena_release(arena);
    storage_start_checkpoint(self->storage, now_us);
}

uint64_t groups_end_turn(struct groups *self)
{
    advance_leaders(self);
    follow_map(self);

    /* Gossip messages go first: whoever hears from a new leader has then heard its clock too. */
    uint64_t deadline_us = cluster_view_end_turn(self->services.cluster);

    uint64_t now_us = clock_us(self);
    deadline_us = min_u64(deadline_us, lineages_end_turn(self->lineages, now_us));
    deadline_us = min_u64(deadline_us, diverged_dump_deadline_us(&self->set_aside));

    bool checkpoints = storage_checkpoint_is_due(self->storage, now_us);
    uint64_t timeout_at_us =
        dispatch_output(&self->dispatch, checkpoints || self->has_beaten, now_us);
    self->timeout_at_us = min_u64(self->timeout_at_us, timeout_at_us);
    self->has_beaten = false;
    if (checkpoints) {
        start_checkpoint(self, now_us);
    }

    deadline_us = min_u64(deadline_us, dispatch_deadline_us(&self->dispatch));
    deadline_us = min_u64(deadline_us, storage_deadline_us(self->storage, now_us));
    deadline_us = min_u64(deadline_us, journal_end_turn(self->services.journal, false, now_us));
    deadline_us = min_u64(deadline_us, snapshot_sender_end_turn(self->snapshot_sender, now_us));
    deadline_us = min_u64(deadline_us, min_u64(self->heartbeat_at_us, self->timeout_at_us));
    return self->awake.count > 0 ? now_us : deadline_us;
}

bool groups_stop(struct groups *self)
{
    if (!self->stopping) {
        self->stopping = true;
        beat(self, clock_us(self));
    }
    for (uint32_t group = 0; group < groups_limit(self); group++) {
        const struct replica *replica = groups_replica(self, group);
        if (replica != NULL && replica_is_serving(replica) &&
            leader_placement_has_successor(&self->services, replica)) {
            return false;
        }
    }
    return true;
}

DaemonReport *groups_report(const struct groups *self, struct arena *arena)
{
    DaemonReport *report = report_daemon(&self->services, arena);

    for (uint32_t group = 0; group < groups_limit(self); group++) {
        const struct replica *replica = groups_replica(self, group);
        if (replica != NULL) {
            ReplicaReport *each =
                report_replica(replica, &self->commit_ages, clock_us(self), arena);
            snapshot_sender_report(self->snapshot_sender, each, arena);
            ARENA_APPEND(arena, report->replicas, report->n_replicas, each);
        }
    }
    standing_report(self->services.standing, report, arena);

    struct disk *disk = self->set_aside.disk;
    report->diverged_files = disk->count_diverged(disk);
    report->disk_nearly_full = disk->is_nearly_full != NULL && disk->is_nearly_full(disk);
    return report;
}
