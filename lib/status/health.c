/* Works out the state of each node and group from what the daemons said of themselves. */
#include "status/health.h"

#include "cluster/cert_expiry.h"
#include "ring/map.h"
#include "ring/moves.h"
#include "ring/restore.h"
#include "status/findings.h"
#include "status/health_links.h"

/* What the replicas of one group reported. */
struct sightings {
    uint64_t *members;
    size_t member_count;
    const ReplicaReport *leader; /* of those that claim to lead, the one in the latest term */
};

struct node_health *health_node(const struct health *self, uint32_t id)
{
    for (size_t i = 0; i < self->map->n_nodes; i++) {
        if (self->map->nodes[i]->id == id) {
            return &self->nodes[i];
        }
    }
    return NULL;
}

static void mark_up(struct health *self, uint32_t id, enum peer_kind daemon)
{
    struct node_health *node = health_node(self, id);

    if (node != NULL && node->daemons[daemon] == DAEMON_DOWN) {
        node->daemons[daemon] = DAEMON_UP;
    }
}

static bool holds_replicas(const DaemonReport *daemon)
{
    return daemon->role == HELLO__ROLE__WORKERD || daemon->role == HELLO__ROLE__COORDINATORD;
}

/* A failed node that is heard again will get its share back, as soon as the planner notices. */
static bool awaits_plan(const struct node_health *health)
{
    const Node *node = health->node;

    return node->state == NODE__STATE__LEAVING || node->coordinator_leaving ||
           (node->state == NODE__STATE__FAILED && health->daemons[PEER_WORKERD] == DAEMON_UP);
}

static void assess_nodes(struct health *self, const ClusterReport *report)
{
    for (size_t i = 0; i < self->map->n_nodes; i++) {
        struct node_health *node = &self->nodes[i];

        node->node = self->map->nodes[i];
        node->daemons[PEER_KVD] = DAEMON_DOWN;
        node->daemons[PEER_WORKERD] = DAEMON_DOWN;
        if (node->node->coordinator_address[0] != '\0') {
            node->daemons[PEER_COORDINATORD] = DAEMON_DOWN;
        }
    }

    mark_up(self, report->node, PEER_KVD);
    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];
        struct node_health *node = health_node(self, daemon->node);
        if (node == NULL || !holds_replicas(daemon)) {
            continue;
        }

        mark_up(self, daemon->node, (enum peer_kind)daemon->role);
        node->disk_full |= daemon->disk_full;
        node->worker_disk_full |= daemon->disk_full && daemon->role == HELLO__ROLE__WORKERD;
        node->unfit |= daemon->fitness == GOSSIP__FITNESS__UNFIT;
        node->cut_off |= daemon->fitness == GOSSIP__FITNESS__CUT_OFF;
        cert_expiry_merge(&node->expiry, daemon->expiry);
        for (size_t heard = 0; heard < daemon->n_kvds_up; heard++) {
            mark_up(self, daemon->kvds_up[heard], PEER_KVD);
        }
    }

    for (size_t i = 0; i < self->map->n_nodes; i++) {
        struct node_health *node = &self->nodes[i];

        node->up = node->daemons[PEER_KVD] == DAEMON_UP && node->daemons[PEER_WORKERD] == DAEMON_UP;
        self->settled &= !awaits_plan(node);
    }
}

static void note_replica(struct sightings *group, const ReplicaReport *replica, struct arena *arena)
{
    ARENA_APPEND(arena, group->members, group->member_count, replica->member);

    if (replica->leader && (group->leader == NULL || replica->term > group->leader->term)) {
        group->leader = replica;
    }
}

/* By shard number, with the directory after the last shard. */
static struct sightings *gather_sightings(const ClusterReport *report, size_t shard_count,
                                          struct arena *arena)
{
    struct sightings *groups = arena_zeroed(arena, shard_count + 1, sizeof(*groups));

    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];

        for (size_t j = 0; j < daemon->n_replicas; j++) {
            const ReplicaReport *replica = daemon->replicas[j];

            if (daemon->role == HELLO__ROLE__COORDINATORD) {
                note_replica(&groups[shard_count], replica, arena);
            } else if (replica->group < shard_count) {
                note_replica(&groups[replica->group], replica, arena);
            }
        }
    }
    return groups;
}

static const Membership *membership_of(const Placement *placement, const struct sightings *seen)
{
    const ReplicaReport *leader = seen->leader;

    return leader != NULL && leader->membership != NULL ? leader->membership
                                                        : placement->membership;
}

/* A daemon that is out of reach is taken to have its replicas, unless their leaders say otherwise.
 */
static void presume_replicas(const struct health *self, const Placement *placement,
                             enum peer_kind kind, struct sightings *seen, struct arena *arena)
{
    const Membership *membership = membership_of(placement, seen);

    for (size_t i = 0; i < membership->n_voters; i++) {
        const struct node_health *node = health_node(self, member_node(membership->voters[i]));

        if (node != NULL && node->daemons[kind] == DAEMON_OUT_OF_REACH) {
            ARENA_APPEND(arena, seen->members, seen->member_count, membership->voters[i]);
        }
    }
}

static bool keeps_up(const struct sightings *seen, uint64_t member)
{
    const ReplicaReport *leader = seen->leader;

    return members_contain(seen->members, seen->member_count, member) &&
           (leader == NULL || !members_contain(leader->lagging, leader->n_lagging, member));
}

static struct group_health assess_group(const Placement *placement, const struct sightings *seen,
                                        uint32_t write_quorum)
{
    const ReplicaReport *leader = seen->leader;
    const Membership *membership = membership_of(placement, seen);
    size_t present = 0;
    size_t keeping_up = 0;
    size_t on_target = 0;

    for (size_t i = 0; i < membership->n_voters; i++) {
        uint64_t voter = membership->voters[i];

        present += members_contain(seen->members, seen->member_count, voter);
        keeping_up += keeps_up(seen, voter);
        on_target += members_contain(placement->target, placement->n_target, voter);
    }

    struct group_health group = {
        .membership = membership,
        .has_majority = present > membership->n_voters / 2,
        .has_write_quorum =
            present >= placement_copies_needed(placement, membership->n_voters, write_quorum),
        .whole = keeping_up == membership->n_voters && keeping_up >= placement->n_target,
        .settled = on_target == placement->n_target && on_target == membership->n_voters &&
                   membership->n_learners == 0 && placement_is_settled(placement),
    };

    /* A leader learns only after a while that it has lost its majority. */
    if (leader != NULL && group.has_majority) {
        group.leader = member_node(leader->member);
        group.keys = leader->key_count;
        group.term = leader->term;
    }
    return group;
}

static bool awaits_handover(const Map *map, const Placement *placement,
                            const struct group_health *shard)
{
    if (!shard->settled || placement->n_target == 0) {
        return false;
    }

    const Node *intended = map_node(map, member_node(placement->target[0]));
    return intended != NULL && intended->state == NODE__STATE__ACTIVE &&
           intended->id != shard->leader;
}

/* What is settled by an older map may be on the move by the newer one. */
static bool has_latest_map(const ClusterReport *report)
{
    for (size_t i = 0; i < report->n_daemons; i++) {
        if (report->daemons[i]->map_epoch > report->routes->map->epoch) {
            return false;
        }
    }
    return true;
}

static void count_shard(struct health *self, const struct group_health *shard,
                        const struct sightings *seen)
{
    const ReplicaReport *leader = seen->leader;
    bool is_on_full_disk = false;

    for (size_t i = 0; i < shard->membership->n_voters; i++) {
        struct node_health *node = health_node(self, member_node(shard->membership->voters[i]));

        if (node != NULL) {
            node->replicas++;
            node->behind |= !keeps_up(seen, shard->membership->voters[i]);
            node->leads += node->node->id == shard->leader;
            is_on_full_disk |= node->worker_disk_full;
        }
    }

    self->without_majority += !shard->has_majority;
    self->without_write_quorum += !shard->has_write_quorum;
    self->without_leader += shard->leader == 0;
    self->not_whole += !shard->whole;
    self->on_full_disk += is_on_full_disk;
    self->settled &= shard->settled;
    self->moving += !shard->settled;
    self->keys += shard->keys;
    if (leader != NULL) {
        self->in_doubt += leader->prepared;
        self->outcomes += leader->outcomes;
    }
}

struct health *health_assess(const ClusterReport *report, struct arena *arena, struct error *error)
{
    const Map *map = report->routes != NULL ? report->routes->map : NULL;
    if (map == NULL) {
        error_set(error, "%s",
                  *report->not_joined != '\0' ? phrase_printable(report->not_joined, arena)
                                              : "this node has not joined a cluster yet");
        return NULL;
    }
    if (!map_validate(map, error)) {
        error_wrap(error, "the node that answered sent a bad map");
        return NULL;
    }

    struct health *self = arena_allocate(arena, sizeof(*self));
    *self = (struct health){
        .report = report,
        .map = map,
        .served_by = map_node_name(map, report->links != NULL ? peer_node(report->links->daemon)
                                                              : report->node),
        .nodes = arena_zeroed(arena, map->n_nodes, sizeof(*self->nodes)),
        .shards = arena_zeroed(arena, map->n_shards, sizeof(*self->shards)),
        .restoring = restore_is_unfinished(map),
        .settled = has_latest_map(report),
        .balanced = true,
        .routed = report->routes->n_leaders == map->n_shards,
    };
    assess_nodes(self, report);
    health_assess_links(self, arena);

    struct sightings *seen = gather_sightings(report, map->n_shards, arena);
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        presume_replicas(self, map->shards[shard], PEER_WORKERD, &seen[shard], arena);
        self->shards[shard] = assess_group(map->shards[shard], &seen[shard], map->write_quorum);
        count_shard(self, &self->shards[shard], &seen[shard]);
        self->balanced &= !awaits_handover(map, map->shards[shard], &self->shards[shard]);
        self->routed = self->routed && report->routes->leaders[shard] == self->shards[shard].leader;
    }

    presume_replicas(self, map->directory, PEER_COORDINATORD, &seen[map->n_shards], arena);
    self->directory = assess_group(map->directory, &seen[map->n_shards], 0);
    self->settled &= self->directory.settled;
    self->balanced &= !awaits_handover(map, map->directory, &self->directory);
    findings_gather(self, arena);
    return self;
}

const char *health_state_name(const Node *node)
{
    static const char *const names[] = {
        [NODE__STATE__ACTIVE] = "active",
        [NODE__STATE__DRAINED] = "drained",
        [NODE__STATE__LEAVING] = "leaving",
        [NODE__STATE__FAILED] = "failed",
    };

    return names[node->state];
}
