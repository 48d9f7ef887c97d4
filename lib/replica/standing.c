/* Which of a daemon's replicas may take part in their groups, after a disk was rolled back. */
#include "replica/standing.h"

#include "base/log.h"
#include "base/memory.h"
#include "replica/hosting.h"
#include "replica/leader_placement.h"
#include "replica/lineage.h"
#include "replica/numbered_rows.h"
#include "replica/replica_poll.h"
#include "replica/replica_report.h"
#include "ring/map.h"

#define STANDING_PREFIX "standing/"

struct group {
    GroupStanding stored;
    struct log_end opened; /* its log when this run began */

    /* This member went back, and follows again until its log has reached `best`; or 0. */
    uint64_t catching_up;
    struct log_end best;
};

struct standing_table {
    const struct replica_services *services;
    struct storage *storage;
    struct replica *const *replicas;
    struct lineages *lineages;
    struct replica_poll replica_poll;
    uint32_t groups_set_back;
    struct group groups[SHARDS_MAX];
};

static struct log_end end_of(const struct replica *replica)
{
    return (struct log_end){replica_status(replica)->last_index, report_last_term(replica)};
}

static uint64_t this_run(const struct standing_table *self)
{
    return lineage_latest(lineages_own(self->lineages))->number;
}

static void save(struct standing_table *self, uint32_t group)
{
    numbered_row_put(self->storage, STANDING_PREFIX, group, &self->groups[group].stored);
}

/* NULL until the map shows this store's latest rollback. */
static const Rollback *rollback_in_map(const struct standing_table *self)
{
    const Node *node = map_cache_own_node(cluster_view_map_cache(self->services->cluster));
    const Rollback *rollback = NULL;

    if (node != NULL) {
        rollback = self->services->role == PEER_WORKERD ? node->worker_rollback
                                                        : node->coordinator_rollback;
    }
    return rollback != NULL && rollback->id == lineages_own(self->lineages)->rollback_id ? rollback
                                                                                         : NULL;
}

/* A member that the image lacks may have voted too. Only the map can tell which are new. */
ReplicaReport__Standing standing_of_replica(const struct standing_table *self,
                                            const struct replica *replica)
{
    const GroupStanding *stored = &self->groups[replica_group(replica)].stored;
    uint64_t rollback_id = lineages_own(self->lineages)->rollback_id;
    uint64_t member = replica_member(replica);

    if (stored->diverged_member == member) {
        return REPLICA_REPORT__STANDING__DIVERGED;
    }
    if (rollback_id == 0 ||
        (stored->trusted_member == member && stored->trusted_rollback == rollback_id)) {
        return REPLICA_REPORT__STANDING__SOUND;
    }

    const Rollback *rollback = rollback_in_map(self);
    return rollback != NULL && member_epoch(member) >= rollback->epoch
               ? REPLICA_REPORT__STANDING__SOUND
               : REPLICA_REPORT__STANDING__ROLLED_BACK;
}

static bool is_sound(const struct standing_table *self, const struct replica *replica)
{
    return standing_of_replica(self, replica) == REPLICA_REPORT__STANDING__SOUND;
}

/* Any other voter waits for a lease after a restart anyway, and then needs the vote of a peer. */
bool standing_may_campaign(const struct standing_table *self, const struct replica *replica)
{
    struct host *host = self->services->host;

    return is_sound(self, replica) && (replica_status(replica)->membership->n_voters > 1 ||
                                       !lineages_awaits_peers(self->lineages, host->now_us(host)));
}

bool standing_admits(const struct standing_table *self, const struct replica *replica,
                     const RaftMessage *message)
{
    const struct group *group = &self->groups[replica_group(replica)];

    if (is_sound(self, replica)) {
        return true;
    }
    if (group->catching_up != replica_member(replica)) {
        return false;
    }

    bool asks_for_vote = message != NULL && (message->kind == RAFT_MESSAGE__KIND__PRE_VOTE ||
                                             message->kind == RAFT_MESSAGE__KIND__VOTE);
    return !asks_for_vote ||
           !log_end_is_behind((struct log_end){message->index, message->log_term}, group->best);
}

void standing_note_opened(struct standing_table *self, const struct replica *replica)
{
    self->groups[replica_group(replica)].opened = end_of(replica);
}

void standing_note_stored(struct standing_table *self, const struct replica *replica)
{
    struct group *group = &self->groups[replica_group(replica)];

    if (group->stored.logged_run != this_run(self) &&
        log_end_is_behind(group->opened, end_of(replica))) {
        group->stored.logged_run = this_run(self);
        group->stored.index_before = group->opened.index;
        group->stored.term_before = group->opened.term;
        save(self, replica_group(replica));
    }
}

void standing_trust(struct standing_table *self, const struct replica *replica)
{
    struct group *group = &self->groups[replica_group(replica)];

    if (!is_sound(self, replica)) {
        group->stored.trusted_member = replica_member(replica);
        group->stored.trusted_rollback = lineages_own(self->lineages)->rollback_id;
        group->stored.diverged_member = 0;
        group->catching_up = 0;
        save(self, replica_group(replica));
    }
}

void standing_mark_diverged(struct standing_table *self, struct replica *replica)
{
    struct group *group = &self->groups[replica_group(replica)];

    group->stored.diverged_member = replica_member(replica);
    group->catching_up = 0;
    save(self, replica_group(replica));
    raft_set_rank(replica_raft(replica), RAFT_RANK_UNFIT);
}

/* This store went back */

/* Whether the group may already rest on what this replica has done since the store went back. */
static bool has_continued(struct standing_table *self, const struct replica *replica,
                          uint64_t first_run)
{
    standing_note_stored(self, replica);
    return is_sound(self, replica) && first_run <= this_run(self) &&
           (self->groups[replica_group(replica)].stored.logged_run >= first_run ||
            replica_status(replica)->role == RAFT_CANDIDATE);
}

static ContinuedGroup *describe_continued(const struct standing_table *self, uint32_t number,
                                          uint64_t first_run, struct arena *arena)
{
    ContinuedGroup *continued = message_create(&continued_group__descriptor, arena);
    const struct group *group = &self->groups[number];

    continued->group = number;
    if (first_run == group->stored.logged_run) {
        continued->last_index = group->stored.index_before;
        continued->last_term = group->stored.term_before;
    } else if (first_run == this_run(self)) {
        continued->last_index = group->opened.index;
        continued->last_term = group->opened.term;
    }
    return continued;
}

static void went_back(void *context, uint64_t first_run, uint64_t rollback_id, Lineage *own,
                      struct arena *arena)
{
    struct standing_table *self = context;

    own->continued = NULL;
    own->n_continued = 0;
    replica_poll_end(&self->replica_poll);

    for (uint32_t number = 0; number < SHARDS_MAX; number++) {
        struct replica *replica = self->replicas[number];
        struct group *group = &self->groups[number];
        if (replica == NULL) {
            continue;
        }

        if (has_continued(self, replica, first_run)) {
            ARENA_APPEND(arena, own->continued, own->n_continued,
                         describe_continued(self, number, first_run, arena));
            group->stored.trusted_member = replica_member(replica);
            group->stored.trusted_rollback = rollback_id;
            save(self, number);
        } else {
            raft_set_rank(replica_raft(replica), RAFT_RANK_UNFIT);
        }
        group->catching_up = 0;
        group->opened = end_of(replica);
    }

    self->groups_set_back += (uint32_t)own->n_continued;
    if (own->n_continued > 0) {
        log_error("%zu groups had already gone on from the old image, and may have lost writes",
                  own->n_continued);
    }
}

static void catch_up(struct standing_table *self, struct replica *replica,
                     struct attendance attendance, uint64_t now_us)
{
    struct group *group = &self->groups[replica_group(replica)];

    /* It may have voted in any term so far, and a leader may count on entries that it has lost. */
    if (group->catching_up != replica_member(replica)) {
        log_warning("group %u has no majority without replicas that went back, so it goes on from "
                    "the best log that is left; writes that only those had are lost",
                    replica_group(replica));
        group->catching_up = replica_member(replica);
        self->groups_set_back++;
        raft_enter_term(replica_raft(replica), attendance.highest_term + 1, now_us);
        replica_settle(replica);
    }

    group->best = attendance.best;
    if (!log_end_is_behind(end_of(replica), group->best)) {
        standing_trust(self, replica);
    }
}

static void review(struct standing_table *self, struct replica *replica, uint64_t now_us)
{
    ReplicaReport own = REPLICA_REPORT__INIT;

    own.group = replica_group(replica);
    own.member = replica_member(replica);
    own.term = replica_status(replica)->term;
    own.last_index = end_of(replica).index;
    own.last_term = end_of(replica).term;
    own.membership = (Membership *)replica_status(replica)->membership;
    own.standing = REPLICA_REPORT__STANDING__ROLLED_BACK;

    const struct replica_services *services = self->services;
    const Map *map = cluster_view_map(services->cluster);
    struct attendance attendance =
        replica_poll_count(&self->replica_poll, &own, map, placement_of(services, own.group));
    bool knows_enough =
        attendance.all_answered &&
        replica_poll_is_current(&self->replica_poll, cluster_view_peers(services->cluster),
                                services->role, map->epoch);
    bool is_catching_up = self->groups[own.group].catching_up == own.member;

    if (knows_enough && (is_catching_up || !attendance.has_sound_majority)) {
        catch_up(self, replica, attendance, now_us);
    } else if (attendance.has_sound_majority && rollback_in_map(self) != NULL) {
        hosting_report_loss(services, own.group, own.member);
    }
}

static void tell_directory(const struct standing_table *self)
{
    const struct cluster_view *cluster = self->services->cluster;
    peer_id directory = cluster_view_directory_leader(cluster).peer;
    RollbackNotice notice = ROLLBACK_NOTICE__INIT;

    notice.store = lineages_own(self->lineages)->store;
    notice.rollback_id = lineages_own(self->lineages)->rollback_id;
    notice.map_epoch = map_cache_epoch(cluster_view_map_cache(cluster));
    if (directory != PEER_NONE) {
        self->services->host->send(self->services->host, directory, MESSAGE_ROLLBACK_NOTICE,
                                   &notice);
    }
}

void standing_beat(struct standing_table *self, uint64_t now_us)
{
    bool any_went_back = false;

    if (lineages_own(self->lineages)->rollback_id == 0 ||
        lineages_own_mark(self->lineages).run == 0) {
        return;
    }
    if (rollback_in_map(self) == NULL) {
        tell_directory(self);
    }

    for (uint32_t group = 0; group < SHARDS_MAX; group++) {
        struct replica *replica = self->replicas[group];

        if (replica != NULL &&
            standing_of_replica(self, replica) == REPLICA_REPORT__STANDING__ROLLED_BACK) {
            any_went_back = true;
            review(self, replica, now_us);
        }
    }
    if (any_went_back) {
        replica_poll_ask(&self->replica_poll, self->services, now_us);
    } else {
        replica_poll_end(&self->replica_poll);
    }
}

void standing_on_report(struct standing_table *self, const struct envelope *envelope)
{
    replica_poll_on_report(&self->replica_poll, envelope);
}

/* Another store went back */

static bool vouches(const struct standing_table *self, const struct replica *replica,
                    uint64_t member, peer_id went_back)
{
    peer_id peer = replica_peer(replica, member);

    return peer != went_back && lineages_agree_with(self->lineages, peer);
}

/* A replica that works with a majority right now is where the group is, whatever it remembers. */
static bool is_with_majority(const struct standing_table *self, const struct replica *replica,
                             peer_id went_back)
{
    const struct raft_status *status = replica_status(replica);
    uint64_t now_us = self->services->host->now_us(self->services->host);
    size_t count = 1;

    if (status->role != RAFT_LEADER) {
        return status->leader != 0 && vouches(self, replica, status->leader, went_back);
    }
    for (size_t i = 0; i < status->membership->n_voters; i++) {
        uint64_t voter = status->membership->voters[i];

        count += vouches(self, replica, voter, went_back) &&
                 raft_progress(replica_raft(replica), voter, now_us).responsive;
    }
    return count > status->membership->n_voters / 2;
}

/* A restart forgets how much of a log was committed, so any entry beyond the image counts. */
static void saw_lost_part(void *context, const Lineage *theirs)
{
    struct standing_table *self = context;

    for (size_t i = 0; peer_kind(theirs->daemon) == self->services->role && i < theirs->n_continued;
         i++) {
        const ContinuedGroup *continued = theirs->continued[i];
        struct log_end image = {continued->last_index, continued->last_term};
        struct replica *replica =
            continued->group < SHARDS_MAX ? self->replicas[continued->group] : NULL;

        if (replica != NULL && log_end_is_behind(image, end_of(replica)) &&
            !is_with_majority(self, replica, theirs->daemon)) {
            log_error("group %u went on from an old image of %s, without entries that the replica "
                      "here has: it will be set aside",
                      continued->group,
                      map_node_name(cluster_view_map(self->services->cluster),
                                    peer_node(theirs->daemon)));
            standing_mark_diverged(self, replica);
        }
    }
}

static void load(struct standing_table *self)
{
    struct view view = storage_local_view(self->storage);
    struct view_cursor cursor = {.space = ROW__SPACE__SETTINGS};
    struct arena *arena = arena_create();
    uint64_t group;
    Row row;

    for (group = 0; group < SHARDS_MAX; group++) {
        self->groups[group].stored = (GroupStanding)GROUP_STANDING__INIT;
    }
    while (view_next_in_space(&view, &cursor, &row)) {
        if (numbered_row_has_key(row.key, STANDING_PREFIX, &group) && group < SHARDS_MAX) {
            GroupStanding *stored =
                message_unpack_stored(&group_standing__descriptor, row.value, arena);

            /* Unknown fields would point into the arena. */
            stored->base = self->groups[group].stored.base;
            self->groups[group].stored = *stored;
        }
    }
    buffer_release(&cursor.key);
    arena_release(arena);
}

struct standing_table *standing_create(const struct replica_services *services,
                                       struct storage *storage, uint64_t store_id,
                                       struct replica *const *replicas)
{
    struct standing_table *self = memory_zeroed(1, sizeof(*self));

    self->services = services;
    self->storage = storage;
    self->replicas = replicas;
    self->lineages = lineages_create(services, storage, store_id,
                                     (struct lineages_hooks){went_back, saw_lost_part, self});
    load(self);
    return self;
}

void standing_destroy(struct standing_table *self)
{
    replica_poll_end(&self->replica_poll);
    lineages_destroy(self->lineages);
    free(self);
}

struct lineages *standing_lineages(const struct standing_table *self)
{
    return self->lineages;
}

void standing_report(const struct standing_table *self, DaemonReport *report, struct arena *arena)
{
    for (size_t i = 0; i < report->n_replicas; i++) {
        report->replicas[i]->standing =
            standing_of_replica(self, self->replicas[report->replicas[i]->group]);
    }
    report->groups_set_back = self->groups_set_back;
    lineages_report(self->lineages, report, arena);
}
