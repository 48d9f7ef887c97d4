/* What an operator's request does to the map. */
#include "ring/amendment.h"

#include "base/memory.h"
#include "ring/admission.h"
#include "ring/forced_recovery.h"
#include "ring/map.h"
#include "ring/plan.h"
#include "ring/restore.h"
#include "ring/upgrade.h"

/* Changes the map, which may point into the request afterwards, or gives the reason why not. */
typedef bool amendment(Map *map, const AdminRequest *request, struct error *reason);

static Node *find_node(const Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = map_node_named(map, request->node);

    if (node == NULL) {
        error_set(reason, "the cluster has no node named '%.100s'", request->node);
    }
    return node;
}

/* A LEAVING node is changed only by calling its removal off. */
static Node *find_staying_node(const Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = find_node(map, request, reason);

    if (node != NULL && node->state == NODE__STATE__LEAVING) {
        error_set(reason, "%s is being removed; `ringvote node add %s` calls that off", node->name,
                  node->name);
        return NULL;
    }
    return node;
}

static bool check_other_coordinator(const Map *map, const Node *node, struct error *reason)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *other = map->nodes[i];
        if (other != node && other->state != NODE__STATE__LEAVING &&
            *other->coordinator_address != '\0' && !other->coordinator_leaving) {
            return true;
        }
    }
    return error_set(reason,
                     "%s runs the last coordinator, which holds the directory; first give another "
                     "node one with `ringvote node set NAME --coordinator ADDRESS`",
                     node->name);
}

static bool check_room_without(const Map *map, const Node *node, struct error *reason)
{
    size_t others = 0;

    for (size_t i = 0; i < map->n_nodes; i++) {
        Node__State state = map->nodes[i]->state;
        others += map->nodes[i] != node &&
                  (state == NODE__STATE__ACTIVE || state == NODE__STATE__DRAINED);
    }
    return others >= map->replicas ||
           error_set(reason,
                     "without %s there is room for only %zu of each shard's %u replicas; first add "
                     "a node, or lower the number with `ringvote cluster set --replicas N`",
                     node->name, others, map->replicas);
}

static bool add_node(Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = map_node_named(map, request->node);

    if (*request->node == '\0' || strlen(request->node) > NAME_MAX_BYTES) {
        return error_set(reason, "a node's name has 1 to %d bytes", NAME_MAX_BYTES);
    }
    if (node != NULL && node->state == NODE__STATE__LEAVING) {
        node->state = NODE__STATE__ACTIVE;
    }
    admission_unbar(map, request->node);
    return true;
}

static bool remove_node(Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = find_node(map, request, reason);

    if (node == NULL) {
        return admission_is_barred(map, request->node);
    }
    if (node->state != NODE__STATE__LEAVING &&
        (!check_room_without(map, node, reason) || !check_other_coordinator(map, node, reason))) {
        return false;
    }
    node->state = NODE__STATE__LEAVING;
    return true;
}

static bool drain_node(Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = find_staying_node(map, request, reason);

    if (node != NULL) {
        node->state = NODE__STATE__DRAINED;
    }
    return node != NULL;
}

static bool resume_node(Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = find_staying_node(map, request, reason);

    if (node != NULL && node->state == NODE__STATE__DRAINED) {
        node->state = NODE__STATE__ACTIVE;
    }
    return node != NULL;
}

static void set_if_given(char **field, char *value)
{
    if (*value != '\0') {
        *field = value;
    }
}

static bool set_node(Map *map, const AdminRequest *request, struct error *reason)
{
    Node *node = find_node(map, request, reason);

    if (node == NULL) {
        return false;
    }

    node->weight = request->weight != 0 ? request->weight : node->weight;
    if (request->no_zone) {
        node->zone = (char *)"";
    }
    set_if_given(&node->zone, request->zone);
    set_if_given(&node->client_address, request->client_address);
    set_if_given(&node->worker_address, request->worker_address);
    set_if_given(&node->coordinator_address, request->coordinator_address);

    if (*request->coordinator_address != '\0') {
        node->coordinator_leaving = false;
    } else if (request->coordinator_off && *node->coordinator_address != '\0') {
        if (!check_other_coordinator(map, node, reason)) {
            return false;
        }
        node->coordinator_leaving = true;
    }
    return admission_check_node(map, node, reason);
}

static bool set_cluster(Map *map, const AdminRequest *request, struct error *reason)
{
    map->replicas = request->replicas != 0 ? request->replicas : map->replicas;
    if (request->write_quorum != 0 || request->majority_quorum) {
        map->write_quorum = request->write_quorum;
    }

    uint32_t majority = map->replicas / 2 + 1;
    if (map->replicas > REPLICAS_MAX) {
        return error_set(reason, "a shard has 1 to %d replicas, not %u", REPLICAS_MAX,
                         map->replicas);
    }
    if (map->write_quorum != 0 &&
        (map->write_quorum < majority || map->write_quorum > map->replicas)) {
        return error_set(reason,
                         "with %u replicas the write quorum is from %u to %u, not %u; give "
                         "--write-quorum a number in that range, or 'majority'",
                         map->replicas, majority, map->replicas, map->write_quorum);
    }
    return true;
}

/* It moves no replica, so it is safe whoever is down. */
static AdminReply__Status set_events(Map *map, const AdminRequest *request)
{
    map->keyspace_events = request->keyspace_events;
    return ADMIN_REPLY__STATUS__DONE;
}

static amendment *const amendments[] = {
    [ADMIN_REQUEST__KIND__NODE_ADD] = add_node,
    [ADMIN_REQUEST__KIND__NODE_REMOVE] = remove_node,
    [ADMIN_REQUEST__KIND__NODE_DRAIN] = drain_node,
    [ADMIN_REQUEST__KIND__NODE_RESUME] = resume_node,
    [ADMIN_REQUEST__KIND__NODE_SET] = set_node,
    [ADMIN_REQUEST__KIND__CLUSTER_SET] = set_cluster,
    [ADMIN_REQUEST__KIND__RESTORE] = restore_amend,
};

AdminReply__Status amendment_make(const Map *map, const AdminRequest *request,
                                  struct liveness liveness, struct arena *arena, Map **amended,
                                  struct error *reason)
{
    if (request->kind == ADMIN_REQUEST__KIND__RECOVER) {
        *amended = message_copy(map, arena);
        return forced_recovery_amend(*amended, request, false, liveness, arena, reason);
    }
    if (request->kind == ADMIN_REQUEST__KIND__CLUSTER_UPGRADE) {
        *amended = message_copy(map, arena);
        return upgrade_amend(*amended, request, liveness, reason);
    }
    if (request->kind == ADMIN_REQUEST__KIND__EVENTS_SET) {
        *amended = message_copy(map, arena);
        return set_events(*amended, request);
    }
    if ((unsigned)request->kind >= COUNT_OF(amendments) || amendments[request->kind] == NULL) {
        error_set(reason, "this cluster does not know operation %d; upgrade it", request->kind);
        return ADMIN_REPLY__STATUS__INVALID;
    }

    *amended = message_copy(map, arena);
    if (!amendments[request->kind](*amended, message_copy(request, arena), reason)) {
        return ADMIN_REPLY__STATUS__INVALID;
    }

    plan_shards(*amended, arena);
    plan_directory(*amended, arena);
    return request->force || majority_survives(map, *amended, liveness, reason)
               ? ADMIN_REPLY__STATUS__DONE
               : ADMIN_REPLY__STATUS__UNSAFE;
}
