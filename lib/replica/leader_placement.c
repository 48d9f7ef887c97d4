/* Who should lead a group. */
#include "replica/leader_placement.h"

#include "replica/standing.h"
#include "ring/map.h"

/* Requests wait while a successor catches up, so it must be close to begin with. */
enum {
    SUCCESSOR_LAG_MAX = 256
};

const Placement *placement_of(const struct replica_services *services, uint32_t group)
{
    const Map *map = cluster_view_map(services->cluster);

    return services->role == PEER_COORDINATORD ? map->directory : map->shards[group];
}

/* The lower, the better. */
static uint32_t rank_of(const struct replica_services *services, const struct replica *replica,
                        uint64_t member)
{
    const Placement *placement = placement_of(services, replica_group(replica));
    const Node *node = map_node(cluster_view_map(services->cluster), member_node(member));
    Gossip__Fitness fitness =
        cluster_view_fitness(services->cluster, replica_peer(replica, member));

    if (fitness == GOSSIP__FITNESS__UNFIT) {
        return RAFT_RANK_UNFIT;
    }

    uint32_t rank = 0;
    while (rank < placement->n_target && placement->target[rank] != member) {
        rank++;
    }
    if (fitness == GOSSIP__FITNESS__CUT_OFF || node == NULL ||
        node->state == NODE__STATE__DRAINED) {
        rank += (uint32_t)placement->n_target + 1;
    }
    return rank;
}

void leader_placement_time_campaign(const struct replica_services *services,
                                    struct replica *replica)
{
    peer_id leader = replica_peer(replica, replica_status(replica)->leader);
    uint32_t rank = standing_may_campaign(services->standing, replica)
                        ? rank_of(services, replica, replica_member(replica))
                        : RAFT_RANK_UNFIT;

    raft_set_rank(replica_raft(replica), rank);
    raft_excuse_silence(replica_raft(replica),
                        cluster_view_busy_until_us(services->cluster, leader));
}

static bool is_ready_to_lead(const struct replica *replica, uint64_t member, uint64_t now_us)
{
    struct raft_progress progress = raft_progress(replica_raft(replica), member, now_us);
    const struct raft_status *status = replica_status(replica);

    return progress.responsive && progress.match_index >= status->term_start &&
           progress.match_index + SUCCESSOR_LAG_MAX >= status->commit_index;
}

/* A voter that is to go would only step aside again, and so never be removed. */
static bool would_hand_back(const struct replica_services *services, const struct replica *replica,
                            uint64_t member)
{
    const Placement *placement = placement_of(services, replica_group(replica));

    return !members_contain(placement->target, placement->n_target, member) &&
           members_contain(placement->target, placement->n_target, replica_member(replica)) &&
           cluster_view_fitness(services->cluster, cluster_view_self(services->cluster)) !=
               GOSSIP__FITNESS__UNFIT;
}

/* Only to a member of a better rank than `best_rank`. */
static bool hand_over(const struct replica_services *services, struct replica *replica,
                      uint32_t best_rank, uint64_t now_us)
{
    const struct raft_status *status = replica_status(replica);
    uint64_t successor = 0;

    if (best_rank == 0 || status->transferee != 0) {
        return false;
    }

    /* Balancing can wait until every kvd has found a node that has restarted. */
    bool can_wait = best_rank < placement_of(services, replica_group(replica))->n_target;
    for (size_t i = 0; i < status->membership->n_voters; i++) {
        uint64_t member = status->membership->voters[i];
        uint32_t rank = rank_of(services, replica, member);
        if (rank < best_rank && member != replica_member(replica) &&
            is_ready_to_lead(replica, member, now_us) &&
            !would_hand_back(services, replica, member) &&
            (!can_wait ||
             cluster_view_is_in_touch(services->cluster, replica_peer(replica, member)))) {
            best_rank = rank;
            successor = member;
        }
    }
    if (successor == 0) {
        return false;
    }

    services->host->counters[COUNTER_HANDOVERS]++;
    raft_transfer(replica_raft(replica), successor, now_us);
    replica_settle(replica);
    return true;
}

bool leader_placement_hand_over(const struct replica_services *services, struct replica *replica,
                                uint64_t now_us)
{
    const Placement *placement = placement_of(services, replica_group(replica));
    const Membership *membership = replica_status(replica)->membership;
    uint32_t rank = rank_of(services, replica, replica_member(replica));

    /* A leader that is fit waits for the intended one to arrive, so that clients pause only once.
     */
    if (rank <= placement->n_target &&
        !members_contain(membership->voters, membership->n_voters, placement->target[0])) {
        return false;
    }
    return hand_over(services, replica, rank, now_us);
}

bool leader_placement_step_aside(const struct replica_services *services, struct replica *replica,
                                 uint64_t now_us)
{
    return hand_over(services, replica, RAFT_RANK_UNFIT, now_us);
}

bool leader_placement_has_successor(const struct replica_services *services,
                                    const struct replica *replica)
{
    const Membership *membership = replica_status(replica)->membership;

    for (size_t i = 0; i < membership->n_voters; i++) {
        if (membership->voters[i] != replica_member(replica) &&
            rank_of(services, replica, membership->voters[i]) != RAFT_RANK_UNFIT) {
            return true;
        }
    }
    return false;
}
