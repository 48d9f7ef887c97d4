/* Tells a replica's Raft core about the links to the daemons of its members. */
#include "replica/member_links.h"

#include "replica/leader_placement.h"
#include "ring/map.h"

static void tell_of_link(struct replica *replica, const uint64_t *members, size_t count,
                         peer_id peer, bool up, uint64_t now_us)
{
    for (size_t i = 0; i < count; i++) {
        if (replica_peer(replica, members[i]) == peer) {
            raft_link_changed(replica_raft(replica), members[i], up, now_us);
        }
    }
}

/* Raft remembers a broken link to a member even if the change that added it is undone. Unless it
 * hears of the repair, that member would never count as responsive once it is added again. */
static void tell_of_link_to_newcomers(const struct replica_services *services,
                                      struct replica *replica, peer_id peer, uint64_t now_us)
{
    const Placement *placement = placement_of(services, replica_group(replica));

    for (size_t i = 0; i < placement->n_target; i++) {
        const Membership *members = replica_status(replica)->membership;
        const uint64_t *target = &placement->target[i];

        if (!members_contain(members->voters, members->n_voters, *target) &&
            !members_contain(members->learners, members->n_learners, *target)) {
            tell_of_link(replica, target, 1, peer, true, now_us);
        }
    }
}

void member_links_changed(const struct replica_services *services, struct replica *replica,
                          peer_id peer, bool up, uint64_t now_us)
{
    const Membership *members = replica_status(replica)->membership;

    tell_of_link(replica, members->voters, members->n_voters, peer, up, now_us);
    tell_of_link(replica, members->learners, members->n_learners, peer, up, now_us);
    if (up) {
        tell_of_link_to_newcomers(services, replica, peer, now_us);
    }
    replica_settle(replica);
}
