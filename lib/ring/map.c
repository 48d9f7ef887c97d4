/* Reading a map, checking one from outside, and making the first. */
#include "ring/map.h"

#include "base/checksum.h"
#include "ring/plan.h"
#include "ring/upgrade.h"

enum {
    FOUNDING_EPOCH = 1,

    /* In the middle of a move, a group has its old members and its new ones. */
    GROUP_MEMBERS_MAX = 4 * REPLICAS_MAX,
};

/* What lies between the first '{' and the next '}', if that is not empty; otherwise the key. */
static Bytes hashed_part(Bytes key)
{
    const uint8_t *open = key.len > 0 ? memchr(key.data, '{', key.len) : NULL;
    if (open == NULL) {
        return key;
    }

    const uint8_t *tag = open + 1;
    const uint8_t *close = memchr(tag, '}', key.len - (size_t)(tag - key.data));
    return close == NULL || close == tag ? key : bytes_of(tag, (size_t)(close - tag));
}

uint64_t ring_position_of(Bytes key)
{
    return hash_bytes(hashed_part(key), 0);
}

uint32_t ring_shard_of(Bytes key, uint32_t shard_count)
{
    __uint128_t position = ring_position_of(key);

    return (uint32_t)(position * shard_count >> 64);
}

Node *map_node(const Map *map, uint32_t id)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (map->nodes[i]->id == id) {
            return map->nodes[i];
        }
    }
    return NULL;
}

Node *map_node_named(const Map *map, const char *name)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (strcmp(map->nodes[i]->name, name) == 0) {
            return map->nodes[i];
        }
    }
    return NULL;
}

const char *map_node_name(const Map *map, uint32_t id)
{
    const Node *node = map_node(map, id);

    return node != NULL ? node->name : "?";
}

bool members_contain(const uint64_t *members, size_t count, uint64_t member)
{
    for (size_t i = 0; i < count; i++) {
        if (members[i] == member) {
            return true;
        }
    }
    return false;
}

static bool validate_node(const Map *map, size_t index, struct error *error)
{
    const Node *node = map->nodes[index];
    uint32_t previous_id = index > 0 ? map->nodes[index - 1]->id : 0;

    if (node->id <= previous_id || node->id > NODE_ID_MAX) {
        return error_set(error, "node id %u is out of order or out of range", node->id);
    }
    if (node->name[0] == '\0' || strlen(node->name) > NAME_MAX_BYTES ||
        strlen(node->zone) > NAME_MAX_BYTES) {
        return error_set(error, "node %u needs a name of 1 to %d bytes, and a zone no longer",
                         node->id, NAME_MAX_BYTES);
    }
    if (map_node_named(map, node->name) != node) {
        return error_set(error, "two nodes are named %s", node->name);
    }
    if ((unsigned)node->state > NODE__STATE__FAILED) {
        return error_set(error, "node %s is in an unknown state", node->name);
    }
    return true;
}

static bool validate_members(const uint64_t *members, size_t count, struct error *error)
{
    if (count > GROUP_MEMBERS_MAX) {
        return error_set(error, "%zu members are more than %d", count, GROUP_MEMBERS_MAX);
    }
    for (size_t i = 0; i < count; i++) {
        if (member_node(members[i]) == 0 || members_contain(members, i, members[i])) {
            return error_set(error, "a member is on no node, or is listed twice");
        }
    }
    return true;
}

bool placement_validate(const Placement *placement, struct error *error)
{
    if (placement == NULL || placement->membership == NULL ||
        placement->membership->n_voters == 0 || placement->n_target == 0) {
        return error_set(error, "it has no membership or no target");
    }

    const Membership *membership = placement->membership;
    return validate_members(membership->voters, membership->n_voters, error) &&
           validate_members(membership->learners, membership->n_learners, error) &&
           validate_members(placement->target, placement->n_target, error);
}

static bool validate_count(size_t count, size_t most, const char *things, struct error *error)
{
    if (count < 1 || count > most) {
        return error_set(error, "the map has %zu %s, not 1 to %zu", count, things, most);
    }
    return true;
}

bool map_validate(const Map *map, struct error *error)
{
    if (map->epoch < FOUNDING_EPOCH) {
        return error_set(error, "the map has no epoch");
    }
    if (!validate_count(map->n_nodes, NODES_MAX, "nodes", error) ||
        !validate_count(map->n_shards, SHARDS_MAX, "shards", error) ||
        !validate_count(map->replicas, REPLICAS_MAX, "replicas", error)) {
        return false;
    }
    if (map->write_quorum > REPLICAS_MAX) {
        return error_set(error, "the map's write quorum is more than %d", REPLICAS_MAX);
    }

    for (size_t i = 0; i < map->n_nodes; i++) {
        if (!validate_node(map, i, error)) {
            return false;
        }
    }
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        if (!placement_validate(map->shards[shard], error)) {
            return error_wrap(error, "shard %zu", shard);
        }
    }
    return placement_validate(map->directory, error) || error_wrap(error, "the directory");
}

/* A founding group has nothing to move: it starts where it should be. */
static void start_at_target(Placement *placement, struct arena *arena)
{
    Membership *membership = message_create(&membership__descriptor, arena);

    membership->n_voters = placement->n_target;
    membership->voters =
        arena_copy(arena, placement->target, placement->n_target * sizeof(*placement->target));
    membership->plan_epoch = FOUNDING_EPOCH;
    placement->membership = membership;
}

Map *map_found(Node *const *nodes, size_t node_count, uint32_t shards, uint32_t replicas,
               uint64_t cluster_id, struct arena *arena)
{
    Map *map = message_create(&map__descriptor, arena);
    map->epoch = FOUNDING_EPOCH;
    map->cluster_id = cluster_id;
    map->replicas = replicas;

    for (size_t i = 0; i < node_count; i++) {
        Node *node = message_copy(nodes[i], arena);
        node->id = ++map->last_node_id;
        node->worker_since = FOUNDING_EPOCH;
        node->coordinator_since = node->coordinator_address[0] != '\0' ? FOUNDING_EPOCH : 0;
        ARENA_APPEND(arena, map->nodes, map->n_nodes, node);
    }
    map->version = upgrade_common_version(map);

    for (size_t shard = 0; shard < shards; shard++) {
        Placement *placement = message_create(&placement__descriptor, arena);
        ARENA_APPEND(arena, map->shards, map->n_shards, placement);
    }
    plan_shards(map, arena);
    for (size_t shard = 0; shard < shards; shard++) {
        start_at_target(map->shards[shard], arena);
    }

    map->directory = message_create(&placement__descriptor, arena);
    plan_directory(map, arena);
    start_at_target(map->directory, arena);
    return map;
}
