/* Who may join. */
#include "ring/admission.h"

#include "ring/map.h"
#include "ring/upgrade.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

enum {
    ADDRESS_MAX_BYTES = 261, /* a host name, a colon and a port */
    BARRED_MAX = NODES_MAX,
};

bool admission_is_name(const char *text)
{
    return strlen(text) <= NAME_MAX_BYTES && strspn(text, NAME_CHARACTERS) == strlen(text);
}

bool admission_is_barred(const Map *map, const char *name)
{
    for (size_t i = 0; i < map->n_removed; i++) {
        if (strcmp(map->removed[i], name) == 0) {
            return true;
        }
    }
    return false;
}

void admission_bar(Map *map, char *name, struct arena *arena)
{
    char **names = NULL;
    size_t count = 0;

    for (size_t i = map->n_removed >= BARRED_MAX ? 1 : 0; i < map->n_removed; i++) {
        ARENA_APPEND(arena, names, count, map->removed[i]);
    }
    ARENA_APPEND(arena, names, count, name);
    map->removed = names;
    map->n_removed = count;
}

void admission_unbar(Map *map, const char *name)
{
    size_t kept = 0;

    for (size_t i = 0; i < map->n_removed; i++) {
        if (strcmp(map->removed[i], name) != 0) {
            map->removed[kept++] = map->removed[i];
        }
    }
    map->n_removed = kept;
}

bool admission_has_shut_out(const Map *map, const char *name)
{
    return admission_is_barred(map, name) && map_node_named(map, name) == NULL;
}

static bool check_address(const Map *map, const Node *node, const char *address,
                          struct error *reason)
{
    if (strlen(address) > ADDRESS_MAX_BYTES) {
        return error_set(reason, "an address of %s is longer than %d bytes", node->name,
                         ADDRESS_MAX_BYTES);
    }
    for (size_t i = 0; i < map->n_nodes && *address != '\0'; i++) {
        const Node *other = map->nodes[i];
        bool is_taken = strcmp(other->client_address, address) == 0 ||
                        strcmp(other->worker_address, address) == 0 ||
                        strcmp(other->coordinator_address, address) == 0;

        if (is_taken && strcmp(other->name, node->name) != 0) {
            return error_set(reason, "%s cannot have the address %s, which belongs to %s",
                             node->name, address, other->name);
        }
    }
    return true;
}

bool admission_check_node(const Map *map, const Node *node, struct error *reason)
{
    if (!admission_is_name(node->zone)) {
        return error_set(reason, "a zone's name has up to %d letters, digits, '-', '_' and '.'",
                         NAME_MAX_BYTES);
    }
    if (node->weight < 1 || node->weight > WEIGHT_MAX) {
        return error_set(reason, "a weight is from 1 to %d, not %u", WEIGHT_MAX, node->weight);
    }
    if (*node->client_address == '\0' || *node->worker_address == '\0' ||
        strcmp(node->client_address, node->worker_address) == 0 ||
        strcmp(node->coordinator_address, node->client_address) == 0 ||
        strcmp(node->coordinator_address, node->worker_address) == 0) {
        return error_set(reason, "each daemon of %s needs an address of its own", node->name);
    }
    return check_address(map, node, node->client_address, reason) &&
           check_address(map, node, node->worker_address, reason) &&
           check_address(map, node, node->coordinator_address, reason);
}

static bool check_newcomer(const Map *map, const Node *node, struct error *reason)
{
    if (admission_is_barred(map, node->name)) {
        return error_set(reason,
                         "%s has been removed from the cluster; `ringvote node add %s` lets it "
                         "join again",
                         node->name, node->name);
    }
    if (map->n_nodes >= NODES_MAX || map->last_node_id >= NODE_ID_MAX) {
        return error_set(reason, "a cluster has at most %d nodes, and %d over its whole life",
                         NODES_MAX, NODE_ID_MAX);
    }
    return admission_check_node(map, node, reason);
}

static bool check_same_address(const char *name, const char *option, const char *asked,
                               const char *known, struct error *reason)
{
    return strcmp(asked, known) == 0 ||
           error_set(reason,
                     "%s asks to join at %.100s, but the cluster has it at %.100s; if that is "
                     "meant to change, run `ringvote node set %s --%s %.100s`",
                     name, asked, *known != '\0' ? known : "no address", name, option, asked);
}

bool admission_check(const Map *map, const Join *join, struct error *reason)
{
    const Node *asked = join->node;

    if (asked == NULL || *asked->name == '\0' || !admission_is_name(asked->name) ||
        join->role < HELLO__ROLE__KVD || join->role > HELLO__ROLE__COORDINATORD ||
        (join->role != HELLO__ROLE__KVD && join->store == 0)) {
        return error_set(reason, "a JOIN needs a node's name, a role and a store");
    }

    if (join->version != 0 && join->version < map_version(map)) {
        return error_set(reason,
                         "%s supports only version %u, but the cluster is at version %u; install "
                         "a newer release on it",
                         asked->name, join->version, map_version(map));
    }

    const Node *known = map_node_named(map, asked->name);
    if (known == NULL) {
        return check_newcomer(map, asked, reason);
    }
    if (join->role == HELLO__ROLE__KVD) {
        return check_same_address(known->name, "client", asked->client_address,
                                  known->client_address, reason);
    }
    if (join->role == HELLO__ROLE__WORKERD) {
        return check_same_address(known->name, "worker", asked->worker_address,
                                  known->worker_address, reason);
    }
    return check_same_address(known->name, "coordinator", asked->coordinator_address,
                              known->coordinator_address, reason);
}

static void add_node(Map *map, const Join *join, struct arena *arena)
{
    const Node *asked = message_copy(join->node, arena);
    Node *node = message_create(&node__descriptor, arena);

    node->id = ++map->last_node_id;
    node->name = asked->name;
    node->zone = asked->zone;
    node->weight = asked->weight;
    node->client_address = asked->client_address;
    node->worker_address = asked->worker_address;
    node->coordinator_address = asked->coordinator_address;
    node->worker_store = join->store;
    node->worker_since = map->epoch;
    node_assume_version(node, join->version);

    Node **nodes = arena_zeroed(arena, map->n_nodes + 1, sizeof(*nodes));
    memcpy(nodes, map->nodes, map->n_nodes * sizeof(*nodes));
    nodes[map->n_nodes++] = node;
    map->nodes = nodes;
}

/* A store that has seen the present one accepted, and asks all the same, has taken its place. Any
 * other JOIN may be a late one from a store that is gone; a live sender gets the map and asks
 * again.
 */
static bool replace_store(const Map *map, const Join *join, uint64_t *store, uint64_t *since)
{
    if (join->store == *store || join->map_epoch < *since) {
        return false;
    }
    *store = join->store;
    *since = map->epoch;
    return true;
}

bool admission_apply(Map *map, const Join *join, struct arena *arena)
{
    struct error reason;

    if (!admission_check(map, join, &reason)) {
        return false;
    }

    Node *node = map_node_named(map, join->node->name);
    if (node == NULL && join->role == HELLO__ROLE__WORKERD) {
        add_node(map, join, arena);
        return true;
    }
    if (node == NULL || join->role == HELLO__ROLE__KVD) {
        return false;
    }
    return join->role == HELLO__ROLE__WORKERD
               ? replace_store(map, join, &node->worker_store, &node->worker_since)
               : replace_store(map, join, &node->coordinator_store, &node->coordinator_since);
}
