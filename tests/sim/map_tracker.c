/* Compares each new map with the one before. */
#include "tests/sim/map_tracker.h"

#include <inttypes.h>

#include "ring/map.h"

const char *const milestone_names[MILESTONE_COUNT] = {
    [MILESTONE_MOVE] = "replicas_moved",
    [MILESTONE_REBUILD] = "replicas_rebuilt",
    [MILESTONE_VOTE_MOVED] = "votes_sent_to_learners",
    [MILESTONE_JOIN] = "nodes_joined",
    [MILESTONE_REMOVAL] = "nodes_removed",
    [MILESTONE_NODE_FAILED] = "nodes_given_up",
    [MILESTONE_DIRECTORY_MOVE] = "directory_replicas_added",
    [MILESTONE_BACKUP] = "backups_taken",
    [MILESTONE_DISTANT_BACKUP] = "backups_taken_over_slow_links",
    [MILESTONE_UPGRADE] = "versions_raised",
    [MILESTONE_REQUEST_AT_LEADER] = "requests_sent_straight_to_a_shard",
    [MILESTONE_COMBINED_IN_KVD] = "requests_combined_in_kvd",
    [MILESTONE_COMBINED_IN_COORDINATOR] = "requests_combined_in_coordinatord",
};

static void count_nodes(struct map_tracker *self, const Map *map)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *was = map_node(self->map, map->nodes[i]->id);

        self->counts[MILESTONE_JOIN] += was == NULL;
        self->counts[MILESTONE_NODE_FAILED] += was != NULL && was->state != NODE__STATE__FAILED &&
                                               map->nodes[i]->state == NODE__STATE__FAILED;
    }
    for (size_t i = 0; i < self->map->n_nodes; i++) {
        self->counts[MILESTONE_REMOVAL] += map_node(map, self->map->nodes[i]->id) == NULL;
    }
}

/* Nodes have ids in the order of their joining, so an old node with a young store lost its disk. */
static bool replaces_lost_store(const Map *map, uint64_t member, unsigned founders)
{
    const Node *node = map_node(map, member_node(member));

    return node != NULL && node->id <= founders && node->worker_since == member_epoch(member);
}

static void count_voters(struct map_tracker *self, const Map *map, const Placement *was,
                         const Placement *is)
{
    const Membership *before = was->membership;

    for (size_t i = 0; i < is->membership->n_voters; i++) {
        uint64_t voter = is->membership->voters[i];

        if (members_contain(before->voters, before->n_voters, voter)) {
            continue;
        }
        if (is == map->directory) {
            self->counts[MILESTONE_DIRECTORY_MOVE]++;
        } else {
            bool is_rebuilt = replaces_lost_store(map, voter, self->founders);
            self->counts[is_rebuilt ? MILESTONE_REBUILD : MILESTONE_MOVE]++;
        }
    }
}

static void expect_the_same(const struct map_tracker *self, const Map *map)
{
    struct arena *arena = arena_create();

    if (!bytes_equal(message_pack(map, arena), message_pack(self->map, arena))) {
        timeline_fail(self->timeline, "agreement: epoch %" PRIu64 " has two maps", map->epoch);
    }
    arena_release(arena);
}

void map_tracker_note_map(struct map_tracker *self, const Map *map)
{
    /* A founder that loses its disk before it has told anyone founds the cluster afresh. */
    bool is_first = self->map == NULL ||
                    (map->cluster_id != self->map->cluster_id && map->epoch >= self->map->epoch);

    if (!is_first && map->epoch == self->map->epoch) {
        expect_the_same(self, map);
    }
    if (!is_first && map->epoch <= self->map->epoch) {
        return;
    }

    if (!is_first) {
        count_nodes(self, map);
        self->counts[MILESTONE_UPGRADE] += map->version > self->map->version;
        count_voters(self, map, self->map->directory, map->directory);
        for (size_t shard = 0; shard < map->n_shards; shard++) {
            count_voters(self, map, self->map->shards[shard], map->shards[shard]);
        }
    }
    arena_release(self->arena);
    self->arena = arena_create();
    self->map = message_copy(map, self->arena);
}

void map_tracker_note_chunk(struct map_tracker *self, const SnapshotChunk *chunk)
{
    const Membership *membership = chunk->applied->membership;

    if (!members_contain(membership->voters, membership->n_voters, chunk->to)) {
        for (size_t i = 0; i < chunk->n_rows; i++) {
            self->counts[MILESTONE_VOTE_MOVED] += chunk->rows[i]->space == ROW__SPACE__PREPARED;
        }
    }
}
