/* Which groups need a forced recovery, and the map that carries it out. */
#include "ring/forced_recovery.h"

#include "ring/admission.h"
#include "ring/map.h"
#include "ring/plan.h"

/* The room for terms and for log entries between two rescues of a group, as powers of two. */
enum {
    TERM_BITS = 32,
    INDEX_BITS = 44,
};

/* The lost coordinators may have made maps that no survivor has seen, and may yet make more. */
#define EPOCH_LEAP ((uint64_t)1 << 24)

uint64_t forced_recovery_first_term(const Placement *placement)
{
    return (uint64_t)placement->rescues << TERM_BITS;
}

uint64_t rescue_version_base(const Placement *placement)
{
    return (uint64_t)placement->rescues << INDEX_BITS;
}

/* The replicas of one group that answered. */
struct remains {
    uint64_t *members;
    size_t count;
    const ReplicaReport *best;
};

/* Raft's order of logs: the later one has every committed entry that the other has. */
static bool is_ahead(const ReplicaReport *replica, const ReplicaReport *other)
{
    if (replica->last_term != other->last_term) {
        return replica->last_term > other->last_term;
    }
    if (replica->last_index != other->last_index) {
        return replica->last_index > other->last_index;
    }
    return replica->member < other->member;
}

/* By shard number, with the directory after the last shard. */
static struct remains *gather_remains(const ClusterReport *report, struct arena *arena)
{
    size_t shard_count = report->routes->map->n_shards;
    struct remains *groups = arena_zeroed(arena, shard_count + 1, sizeof(*groups));

    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];
        bool is_directory = daemon->role == HELLO__ROLE__COORDINATORD;

        for (size_t j = 0; j < daemon->n_replicas; j++) {
            const ReplicaReport *replica = daemon->replicas[j];
            if (replica->group >= shard_count) {
                continue;
            }

            struct remains *group = &groups[is_directory ? shard_count : replica->group];
            ARENA_APPEND(arena, group->members, group->count, replica->member);
            if (group->best == NULL || is_ahead(replica, group->best)) {
                group->best = replica;
            }
        }
    }
    return groups;
}

/* The map may be behind the group's own log, or ahead of what survives of it. */
static const Membership *last_membership(const struct remains *group, const Placement *placement)
{
    const Membership *own = group->best != NULL ? group->best->membership : NULL;

    return own != NULL && own->n_voters > 0 ? own : placement->membership;
}

static bool has_majority(const struct remains *group, const Membership *membership)
{
    size_t present = 0;

    for (size_t i = 0; i < membership->n_voters; i++) {
        present += members_contain(group->members, group->count, membership->voters[i]);
    }
    return present > membership->n_voters / 2;
}

struct lost_groups forced_recovery_find_lost_groups(const ClusterReport *report,
                                                    struct arena *arena)
{
    const Map *map = report->routes->map;
    const struct remains *groups = gather_remains(report, arena);
    struct lost_groups lost_groups = {0};

    for (uint32_t number = 0; number <= map->n_shards; number++) {
        const struct remains *group = &groups[number];
        bool is_directory = number == map->n_shards;
        const Membership *membership =
            last_membership(group, is_directory ? map->directory : map->shards[number]);

        if (!has_majority(group, membership)) {
            struct lost_group lost_group = {is_directory, number, group->best, false};

            lost_group.survivor_votes =
                group->best != NULL &&
                members_contain(membership->voters, membership->n_voters, group->best->member);
            ARENA_APPEND(arena, lost_groups.each, lost_groups.count, lost_group);
        }
    }
    return lost_groups;
}

bool forced_recovery_names_node(const AdminRequest *request, const Node *node)
{
    for (size_t i = 0; i < request->n_lost; i++) {
        if (strcmp(request->lost[i], node->name) == 0) {
            return true;
        }
    }
    return false;
}

bool forced_recovery_is_pending(const Map *map, const AdminRequest *request)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (forced_recovery_names_node(request, map->nodes[i])) {
            return true;
        }
    }
    return false;
}

static bool check_all_down(const Map *map, const AdminRequest *request, struct liveness liveness,
                           struct error *reason)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *node = map->nodes[i];

        for (Hello__Role role = HELLO__ROLE__KVD; role <= HELLO__ROLE__COORDINATORD; role++) {
            if (forced_recovery_names_node(request, node) &&
                liveness.is_up(liveness.context, role, node->id)) {
                return error_set(reason, "%s is still up", node->name);
            }
        }
    }
    return true;
}

/* Every survivor is needed now, so removals are called off. Returns whether a coordinator is left.
 */
static bool keep_survivors(Map *map, const AdminRequest *request, struct arena *arena)
{
    size_t count = map->n_nodes;
    bool has_coordinator = false;

    map->n_nodes = 0;
    for (size_t i = 0; i < count; i++) {
        Node *node = map->nodes[i];

        admission_unbar(map, node->name);
        if (forced_recovery_names_node(request, node)) {
            admission_bar(map, node->name, arena);
            continue;
        }
        if (node->state != NODE__STATE__DRAINED) {
            node->state = NODE__STATE__ACTIVE;
        }
        node->coordinator_leaving = false;
        has_coordinator |= *node->coordinator_address != '\0';
        map->nodes[map->n_nodes++] = node;
    }
    return has_coordinator;
}

static bool appoint(const Map *map, Placement *placement, uint64_t member, struct arena *arena,
                    struct error *reason)
{
    Membership *alone = message_create(&membership__descriptor, arena);

    if (map_node(map, member_node(member)) == NULL) {
        return error_set(reason, "a survivor is on a node that is lost, or not in the cluster");
    }
    ARENA_APPEND(arena, alone->voters, alone->n_voters, member);
    placement->rescuer = member;
    placement->rescue_epoch = map->epoch;
    placement->rescues++;

    /* Below the forced membership, however short the survivor's log; 0 would mean a new group. */
    placement->membership = alone;
    placement->membership_index = 1;
    return true;
}

static bool appoint_for_shards(Map *map, const AdminRequest *request, struct arena *arena,
                               struct error *reason)
{
    for (size_t i = 0; i < request->n_rescues; i++) {
        const Rescue *rescue = request->rescues[i];

        if (rescue->shard >= map->n_shards) {
            return error_set(reason, "there is no shard %u", rescue->shard);
        }

        Placement *placement = map->shards[rescue->shard];
        uint64_t member = rescue->member != 0 ? rescue->member : placement->target[0];
        if (!appoint(map, placement, member, arena, reason)) {
            return false;
        }
    }
    return true;
}

AdminReply__Status forced_recovery_amend(Map *map, const AdminRequest *request, bool with_directory,
                                         struct liveness liveness, struct arena *arena,
                                         struct error *reason)
{
    if (!forced_recovery_is_pending(map, request)) {
        return ADMIN_REPLY__STATUS__DONE;
    }
    if (!check_all_down(map, request, liveness, reason)) {
        return ADMIN_REPLY__STATUS__INVALID;
    }
    if (!keep_survivors(map, request, arena)) {
        error_set(reason, "no node with a coordinator would be left");
        return ADMIN_REPLY__STATUS__INVALID;
    }

    map->epoch += with_directory ? EPOCH_LEAP : 0;
    plan_shards(map, arena);
    plan_directory(map, arena);

    /* A group may have begun on a plan that only the lost nodes knew. This one must replace it. */
    map->directory->target_epoch = map->epoch;
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        map->shards[shard]->target_epoch = map->epoch;
    }

    bool appointed = appoint_for_shards(map, request, arena, reason) &&
                     (!with_directory ||
                      appoint(map, map->directory, request->directory_rescuer, arena, reason));
    return appointed ? ADMIN_REPLY__STATUS__DONE : ADMIN_REPLY__STATUS__INVALID;
}
