/* Moves the groups that this daemon leads towards their targets, and tells the directory. */
#include "replica/mover.h"

#include "replica/leader_placement.h"
#include "replica/reconcile.h"
#include "ring/moves.h"

/* Commits may wait for a new voter, so it must be no more entries behind than this. */
enum {
    PROMOTION_LAG_MAX = 1024
};

/* Each pauses its group, so only a few begin in one heartbeat. */
enum {
    STEPS_ASIDE_MAX = 16
};

/* What one heartbeat gathers. */
struct round {
    struct arena *arena;
    Memberships reports;
    size_t steps_aside;
};

static void note_broken_links(const struct replica_services *services, struct replica *replica,
                              const uint64_t *members, size_t count, uint64_t now_us)
{
    for (size_t i = 0; i < count; i++) {
        if (members[i] != replica_member(replica) &&
            !cluster_view_is_linked(services->cluster, replica_peer(replica, members[i]))) {
            raft_link_changed(replica_raft(replica), members[i], false, now_us);
        }
    }
}

/* Raft takes the link of a new member to be up, and a link that is down already has no event. */
static void meet_new_members(struct mover *self, const struct replica_services *services,
                             struct replica *replica, uint64_t now_us)
{
    const struct raft_status *status = replica_status(replica);
    const Membership *members = status->membership;

    if (self->known_membership[replica_group(replica)] != status->membership_index) {
        self->known_membership[replica_group(replica)] = status->membership_index;
        note_broken_links(services, replica, members->voters, members->n_voters, now_us);
        note_broken_links(services, replica, members->learners, members->n_learners, now_us);
        replica_settle(replica);
    }
}

static enum standing standing_of(const struct replica *replica, uint64_t member, uint64_t now_us)
{
    struct raft_progress progress = raft_progress(replica_raft(replica), member, now_us);
    const struct raft_status *status = replica_status(replica);

    if (!progress.responsive || progress.needs_snapshot) {
        return STANDING_SILENT;
    }
    return progress.match_index >= status->membership_index &&
                   progress.match_index + PROMOTION_LAG_MAX >= status->commit_index
               ? STANDING_CAUGHT_UP
               : STANDING_BEHIND;
}

static void take_step(const struct replica_services *services, struct replica *replica,
                      struct round *round, uint64_t now_us)
{
    const Membership *members = replica_status(replica)->membership;
    struct situation situation = {
        .membership = members,
        .placement = placement_of(services, replica_group(replica)),
        .leader = replica_member(replica),
    };

    for (size_t i = 0; i < members->n_voters; i++) {
        situation.voters[i] = standing_of(replica, members->voters[i], now_us);
    }
    for (size_t i = 0; i < members->n_learners; i++) {
        situation.learners[i] = standing_of(replica, members->learners[i], now_us);
    }

    Membership next;
    enum reconcile_step step = reconcile(&situation, round->arena, &next);
    if (step == RECONCILE_STEP_ASIDE && round->steps_aside < STEPS_ASIDE_MAX) {
        round->steps_aside += leader_placement_step_aside(services, replica, now_us);
    } else if (step == RECONCILE_PROPOSE && raft_propose_membership(replica_raft(replica), &next)) {
        replica_settle(replica);
    }
}

static void add_report(Memberships *reports, const struct replica *replica, struct arena *arena)
{
    CommittedMembership *report = message_create(&committed_membership__descriptor, arena);

    report->group = replica_group(replica);
    report->membership = message_copy(replica_applied(replica)->membership, arena);
    report->index = replica_applied(replica)->membership_index;
    ARENA_APPEND(arena, reports->groups, reports->n_groups, report);
}

static void lead(const struct replica_services *services, struct replica *replica,
                 struct round *round, uint64_t now_us)
{
    const Placement *placement = placement_of(services, replica_group(replica));
    uint64_t committed_index = replica_applied(replica)->membership_index;
    bool is_reported =
        !placement_is_behind(placement, replica_applied(replica)->membership, committed_index);

    if (!is_reported) {
        add_report(&round->reports, replica, round->arena);
    }
    if (replica_status(replica)->membership_index == committed_index &&
        !(is_reported && placement_is_settled(placement))) {
        take_step(services, replica, round, now_us);
    }
}

void mover_beat(struct mover *self, const struct replica_services *services,
                struct replica *const *replicas, size_t count, uint64_t now_us)
{
    struct round round = {.arena = arena_create(), .reports = MEMBERSHIPS__INIT};

    for (size_t group = 0; group < count; group++) {
        if (replicas[group] == NULL) {
            continue;
        }
        meet_new_members(self, services, replicas[group], now_us);
        if (replica_is_serving(replicas[group])) {
            lead(services, replicas[group], &round, now_us);
        }
    }

    peer_id directory = cluster_view_directory_leader(services->cluster).peer;
    if (round.reports.n_groups > 0 && directory != PEER_NONE) {
        services->host->send(services->host, directory, MESSAGE_MEMBERSHIPS, &round.reports);
    }
    arena_release(round.arena);
}
