/* Which replicas a daemon holds. */
#include "replica/hosting.h"

#include "base/log.h"
#include "replica/leader_placement.h"
#include "replica/standing.h"
#include "ring/forced_recovery.h"
#include "ring/map.h"

static void add_replica(struct hosting *self, const GroupUpdate *stored, struct overlay *overlay)
{
    self->replicas[stored->group] = replica_create(self->services, stored, overlay);
    standing_note_opened(self->services->standing, self->replicas[stored->group]);
    self->group_limit = max_u64(self->group_limit, stored->group + 1);
}

void hosting_recover(struct hosting *self, const struct recovered *recovered)
{
    struct tree *tree = self->services->tree;

    for (uint32_t group = 0; group < SHARDS_MAX; group++) {
        const GroupUpdate *stored = recovered->groups[group];
        if (stored == NULL) {
            continue;
        }
        if (stored->reset->table == LOCAL_TABLE) {
            self->retired[group] = stored->reset->member;
            storage_save_group(self->storage, stored);
        } else {
            add_replica(self, stored, tree_open_table(tree, stored->reset->table));
        }
    }
    tree_drop_unopened(tree);
}

void hosting_release(struct hosting *self)
{
    for (size_t group = 0; group < self->group_limit; group++) {
        if (self->replicas[group] != NULL) {
            replica_destroy(self->replicas[group]);
        }
    }
}

static bool is_placed(const Placement *placement, uint64_t member)
{
    const Membership *membership = placement->membership;

    return members_contain(placement->target, placement->n_target, member) ||
           members_contain(membership->voters, membership->n_voters, member) ||
           members_contain(membership->learners, membership->n_learners, member);
}

/* Until the group has committed to the present plan, a leader that still follows an older one could
 * promote this member, and count on it. A daemon is dismissed only after such a commit or by a
 * forced recovery, and may get no later map than this one, whatever plan is under way in it. */
static bool is_unwanted(const struct hosting *self, const struct replica *replica)
{
    const Placement *placement = placement_of(self->services, replica_group(replica));

    return !is_placed(placement, replica_member(replica)) &&
           (placement->membership->plan_epoch >= placement->target_epoch ||
            map_cache_is_dismissed(cluster_view_map_cache(self->services->cluster)));
}

static bool has_diverged(const struct hosting *self, const struct replica *replica)
{
    return standing_of_replica(self->services->standing, replica) ==
           REPLICA_REPORT__STANDING__DIVERGED;
}

/* The map may come before the news that the group went on from an old image. */
bool hosting_may_delete(const struct hosting *self, const struct replica *replica)
{
    return is_unwanted(self, replica) && !has_diverged(self, replica) &&
           (lineages_were_compared(standing_lineages(self->services->standing)) ||
            map_cache_is_dismissed(cluster_view_map_cache(self->services->cluster)));
}

/* Until another leads, a forced recovery may still have a use for it. */
bool hosting_may_set_aside(const struct hosting *self, const struct replica *replica)
{
    const struct cluster_view *cluster = self->services->cluster;

    if (!has_diverged(self, replica)) {
        return false;
    }

    struct route leader = self->services->role == PEER_WORKERD
                              ? cluster_view_shard_leader(cluster, replica_group(replica))
                              : cluster_view_directory_leader(cluster);
    return is_unwanted(self, replica) ||
           (leader.peer != PEER_NONE && leader.peer != cluster_view_self(cluster));
}

void hosting_retire(struct hosting *self, struct replica *replica)
{
    GroupBase base = GROUP_BASE__INIT;
    GroupUpdate update = GROUP_UPDATE__INIT;

    base.member = replica_member(replica);
    update.group = replica_group(replica);
    update.reset = &base;
    journal_add_group(self->services->journal, &update);
    storage_save_group(self->storage, &update);

    log_info("dropping the replica of group %u, which has done with it", update.group);
    replica_stop_serving(replica);
    overlay_drop(replica_destroy(replica));
    self->replicas[update.group] = NULL;
    self->retired[update.group] = base.member;
}

void hosting_report_loss(const struct replica_services *services, uint32_t group, uint64_t member)
{
    const Placement *placement = placement_of(services, group);
    peer_id directory = cluster_view_directory_leader(services->cluster).peer;
    ReplicaLost lost = REPLICA_LOST__INIT;

    lost.shard = group;
    lost.member = member;
    if (directory != PEER_NONE && members_contain(placement->target, placement->n_target, member)) {
        services->host->send(services->host, directory, MESSAGE_REPLICA_LOST, &lost);
    }
}

void hosting_report_losses(const struct hosting *self)
{
    const Map *map = cluster_view_map(self->services->cluster);

    for (uint32_t group = 0; map != NULL && group < map->n_shards; group++) {
        if (self->retired[group] != 0) {
            hosting_report_loss(self->services, group, self->retired[group]);
        }
    }
}

/* The newest of the members that is ours and was never retired, or 0. */
static uint64_t own_member(const struct hosting *self, uint32_t group, const uint64_t *members,
                           size_t count)
{
    uint64_t own = 0;

    for (size_t i = 0; i < count; i++) {
        if (members[i] > self->retired[group] &&
            map_cache_owns(cluster_view_map_cache(self->services->cluster), members[i])) {
            own = max_u64(own, members[i]);
        }
    }
    return own;
}

void hosting_adopt(struct hosting *self, uint32_t group)
{
    const Placement *placement = placement_of(self->services, group);
    Membership *membership = placement->membership;

    /* A founder that was away may find a successor planned for it already. The group still needs
     * its vote to take any step at all. */
    uint64_t member = own_member(self, group, membership->voters, membership->n_voters);
    if (member == 0) {
        member = own_member(self, group, placement->target, placement->n_target);
    }
    if (self->replicas[group] != NULL || member == 0) {
        return;
    }

    /* Only the founding membership holds before the first entry; a later one comes with the log. */
    Applied applied = APPLIED__INIT;
    applied.membership = placement->membership_index == 0 ? membership : NULL;

    struct overlay *overlay = tree_new_table(self->services->tree);
    GroupBase base = GROUP_BASE__INIT;
    base.member = member;
    base.table = overlay_table(overlay);
    base.applied = &applied;

    GroupUpdate update = GROUP_UPDATE__INIT;
    update.group = group;
    update.reset = &base;
    journal_add_group(self->services->journal, &update);
    add_replica(self, &update, overlay);
}

void hosting_rescue(struct hosting *self, uint32_t group)
{
    const Placement *placement = placement_of(self->services, group);
    struct replica *replica = self->replicas[group];
    struct host *host = self->services->host;
    uint64_t member = placement->rescuer;

    if (replica == NULL || replica_member(replica) != member ||
        replica_status(replica)->membership->plan_epoch >= placement->rescue_epoch) {
        return;
    }

    /* It has done this before, and its store has gone back since. */
    if (placement->membership->plan_epoch >= placement->rescue_epoch) {
        return;
    }
    standing_trust(self->services->standing, replica);

    Membership alone = MEMBERSHIP__INIT;
    alone.voters = &member;
    alone.n_voters = 1;
    alone.plan_epoch = placement->rescue_epoch;
    alone.version_base = rescue_version_base(placement);

    log_warning("forced recovery: group %u goes on from this replica alone, after entry %ju", group,
                (uintmax_t)replica_status(replica)->last_index);
    raft_force_membership(replica_raft(replica), &alone, forced_recovery_first_term(placement),
                          host->now_us(host));
    replica_settle(replica);
}
