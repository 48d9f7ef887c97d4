/* How far the groups have come towards their targets. */
#include "ring/moves.h"

#include "ring/map.h"

uint64_t members_on_node(const uint64_t *members, size_t count, uint32_t node)
{
    for (size_t i = 0; i < count; i++) {
        if (member_node(members[i]) == node) {
            return members[i];
        }
    }
    return 0;
}

bool placement_uses_node(const Placement *placement, uint32_t node)
{
    const Membership *membership = placement->membership;

    return members_on_node(placement->target, placement->n_target, node) != 0 ||
           members_on_node(membership->voters, membership->n_voters, node) != 0 ||
           members_on_node(membership->learners, membership->n_learners, node) != 0;
}

static bool is_acknowledged(const Placement *placement)
{
    return placement->membership->plan_epoch >= placement->target_epoch;
}

bool placement_is_settled(const Placement *placement)
{
    const Membership *membership = placement->membership;
    bool settled = is_acknowledged(placement) && membership->n_learners == 0 &&
                   membership->n_voters == placement->n_target;

    for (size_t i = 0; settled && i < placement->n_target; i++) {
        settled = members_contain(membership->voters, membership->n_voters, placement->target[i]);
    }
    return settled;
}

uint32_t placement_copies_needed(const Placement *placement, size_t voters, uint32_t write_quorum)
{
    return (uint32_t)min_u64(write_quorum, placement->growing ? voters : placement->n_target);
}

/* A node holds one member of a group, so a sole voter cannot make way for a successor on its own
 * node. It has just shown that it is alive, and that it has refused that plan: it stays. */
static void keep_sole_voter(Placement *placement)
{
    const Membership *membership = placement->membership;

    if (is_acknowledged(placement) && membership->n_voters == 1 && placement->n_target == 1 &&
        member_node(membership->voters[0]) == member_node(placement->target[0])) {
        placement->target[0] = membership->voters[0];
    }
}

bool placement_is_behind(const Placement *placement, const Membership *membership, uint64_t index)
{
    uint64_t known_epoch = placement->membership->plan_epoch;

    return membership->plan_epoch != known_epoch ? membership->plan_epoch > known_epoch
                                                 : index > placement->membership_index;
}

bool placement_record(Placement *placement, const CommittedMembership *report, struct arena *arena)
{
    Placement reported = *placement;
    struct error error;

    reported.membership = report->membership;
    if (!placement_validate(&reported, &error) ||
        !placement_is_behind(placement, report->membership, report->index)) {
        return false;
    }

    /* A late report from before a rescue is of a log that no longer counts. */
    if (report->membership->plan_epoch < placement->rescue_epoch) {
        return false;
    }

    placement->membership = message_copy(report->membership, arena);
    placement->membership_index = report->index;
    placement->growing &= placement->membership->n_voters < placement->n_target;
    keep_sole_voter(placement);
    return true;
}

bool placement_renew(Placement *placement, uint64_t member, uint64_t epoch)
{
    for (size_t i = 0; i < placement->n_target; i++) {
        if (placement->target[i] == member) {
            placement->target[i] = member_of(epoch, member_node(member));
            placement->target_epoch = epoch;
            return true;
        }
    }
    return false;
}

size_t moves_groups_on_node(const Map *map, uint32_t node)
{
    size_t count = placement_uses_node(map->directory, node);

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        count += placement_uses_node(map->shards[shard], node);
    }
    return count;
}

bool moves_has_emptied(const Map *map, const Node *node)
{
    return node->state == NODE__STATE__LEAVING && moves_groups_on_node(map, node->id) == 0;
}

bool moves_are_acknowledged(const Map *map)
{
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        if (!is_acknowledged(map->shards[shard])) {
            return false;
        }
    }
    return is_acknowledged(map->directory);
}
