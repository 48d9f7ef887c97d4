/* SENTINEL and ROLE, with which clients find a node: see kvd/resp/sentinel.h. */
#include <inttypes.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "kvd/resp/commands.h"

/* The name in Sentinel's own examples, and so in most clients' configurations. */
#define USUAL_NAME "mymaster"

#define ERROR_CUT_OFF "UNAVAILABLE this node is cut off from the cluster: ask another"

enum {
    ANSWERS = COMMAND_IS_SUBCOMMAND | COMMAND_ALONE
};

struct field {
    const char *name;
    const char *value;
};

static const Map *map_of(const struct call *call)
{
    const struct cluster_view *cluster = call->client->shared->sentinel.cluster;

    return cluster != NULL ? cluster_view_map(cluster) : NULL;
}

/* NULL unless the call names this cluster. */
static const char *master_name(const struct call *call)
{
    const char *own = call->client->shared->settings->cluster_name;

    if (bytes_equal(call->args.at[2], bytes_of_text(own))) {
        return own;
    }
    return bytes_equal(call->args.at[2], bytes_of_text(USUAL_NAME)) ? USUAL_NAME : NULL;
}

static bool check_name(struct call *call)
{
    return master_name(call) != NULL ||
           call_fail(call, "ERR No such master with that name: use '%s' or '" USUAL_NAME "'",
                     call->client->shared->settings->cluster_name);
}

struct endpoint {
    const char *host; /* an IPv6 address has no brackets */
    const char *port;
};

static struct endpoint endpoint_of(struct call *call, const Node *node)
{
    const char *address = node->client_address;
    const char *colon = strrchr(address, ':');
    int bracket = address[0] == '[';

    if (colon == NULL) {
        return (struct endpoint){address, "0"};
    }
    return (struct endpoint){
        .host = arena_print(call->arena, "%.*s", (int)(colon - address) - 2 * bracket,
                            address + bracket),
        .port = colon + 1,
    };
}

/* Forty digits, as Redis's ids have. */
static const char *run_id(struct call *call, const Node *node)
{
    uint64_t cluster_id = map_of(call) != NULL ? map_of(call)->cluster_id : 0;

    return arena_print(call->arena, "%016" PRIx64 "%016" PRIx64 "%08d", cluster_id,
                       hash_bytes(bytes_of_text(node->name), 0), 0);
}

static void reply_fields(struct reply *reply, const struct field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        reply_text(reply, fields[i].name);
        reply_text(reply, fields[i].value);
    }
}

static void reply_node(struct call *call, struct reply *reply, const char *name, const Node *node,
                       const struct field *more, size_t more_count)
{
    struct endpoint address = endpoint_of(call, node);
    const struct field fields[] = {
        {"name", name},
        {"ip", address.host},
        {"port", address.port},
        {"runid", run_id(call, node)},
    };

    reply_map(reply, COUNT_OF(fields) + more_count);
    reply_fields(reply, fields, COUNT_OF(fields));
    reply_fields(reply, more, more_count);
}

static void reply_master(struct call *call, struct reply *reply, const char *name, const Node *node)
{
    const struct field fields[] = {
        {"flags", "master"},
        {"role-reported", "master"},
        {"config-epoch", arena_print(call->arena, "%" PRIu64, map_of(call)->epoch)},
        {"num-slaves", "0"},
        {"num-other-sentinels", arena_print(call->arena, "%zu", map_of(call)->n_nodes - 1)},
        {"quorum", "1"},
    };

    reply_node(call, reply, name, node, fields, COUNT_OF(fields));
}

static void run_get_master_addr(struct call *call, struct reply *reply)
{
    const Node *node =
        master_name(call) != NULL ? sentinel_name_master(call->client->shared) : NULL;

    if (node == NULL) {
        reply_null_array(reply);
        return;
    }

    struct endpoint address = endpoint_of(call, node);
    reply_array(reply, 2);
    reply_text(reply, address.host);
    reply_text(reply, address.port);
}

static void run_masters(struct call *call, struct reply *reply)
{
    const Node *node = sentinel_name_master(call->client->shared);
    const char *names[] = {USUAL_NAME, call->client->shared->settings->cluster_name};
    size_t count = strcmp(names[0], names[1]) != 0 ? 2 : 1;

    reply_array(reply, node != NULL ? count : 0);
    for (size_t i = 0; node != NULL && i < count; i++) {
        reply_master(call, reply, names[i], node);
    }
}

/* An error sends a client to the next Sentinel, where a master that is flagged as down does not. */
static void run_master(struct call *call, struct reply *reply)
{
    if (!check_name(call)) {
        return;
    }

    const Node *node = sentinel_name_master(call->client->shared);
    if (node != NULL) {
        reply_master(call, reply, master_name(call), node);
    } else {
        call->error = ERROR_CUT_OFF;
    }
}

/* Every node takes writes, and a client would refuse one that it expected to be a replica. */
static void run_replicas(struct call *call, struct reply *reply)
{
    if (check_name(call)) {
        reply_array(reply, 0);
    }
}

/* A node counts as up if its worker is. */
static void run_sentinels(struct call *call, struct reply *reply)
{
    const struct cluster_view *cluster = call->client->shared->sentinel.cluster;
    const Map *map = check_name(call) ? map_of(call) : NULL;
    size_t head = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;

    for (size_t i = 0; map != NULL && i < map->n_nodes; i++) {
        const Node *node = map->nodes[i];
        bool is_up = cluster_view_is_up(cluster, peer_of(PEER_WORKERD, node->id));
        struct field flags = {"flags", is_up ? "sentinel" : "s_down,sentinel,disconnected"};

        if (node->id != peer_node(cluster_view_self(cluster))) {
            reply_node(call, reply, node->name, node, &flags, 1);
            count++;
        }
    }
    reply_set_count(reply, head, count);
}

static void run_ckquorum(struct call *call, struct reply *reply)
{
    if (check_name(call) && sentinel_is_cut_off(&call->client->shared->sentinel)) {
        call->error = "NOQUORUM this node is cut off from the cluster";
    }
    reply_status(reply, "OK this node reaches the cluster");
}

static void run_myid(struct call *call, struct reply *reply)
{
    reply_text(reply, run_id(call, &call->client->shared->settings->node));
}

/* A node that is cut off answers as a replica that has lost its master. */
static void run_role(struct call *call, struct reply *reply)
{
    if (sentinel_is_cut_off(&call->client->shared->sentinel)) {
        reply_array(reply, 5);
        reply_text(reply, "slave");
        reply_text(reply, "");
        reply_integer(reply, 0);
        reply_text(reply, "connect");
        reply_integer(reply, -1);
    } else {
        reply_array(reply, 3);
        reply_text(reply, "master");
        reply_integer(reply, 0);
        reply_array(reply, 0);
    }
}

/* clang-format off */
const struct command failover_commands[] = {
    {"role", 1, 0, {0}, run_role, .summary = "Master, unless this node is cut off"},
    {"sentinel", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands that find a node"},
    {"sentinel|get-master-addr-by-name", 3, ANSWERS, {0}, run_get_master_addr,
     .summary = "This node's address, unless it is cut off"},
    {"sentinel|master", 3, ANSWERS, {0}, run_master,
     .summary = "Describe this node, unless it is cut off"},
    {"sentinel|masters", 2, ANSWERS, {0}, run_masters,
     .summary = "The same, under each of the cluster's names"},
    {"sentinel|replicas", 3, ANSWERS, {0}, run_replicas, .summary = "None: every node takes writes"},
    {"sentinel|slaves", 3, ANSWERS, {0}, run_replicas, .summary = "The old name of REPLICAS"},
    {"sentinel|sentinels", 3, ANSWERS, {0}, run_sentinels, .summary = "Describe the other nodes"},
    {"sentinel|ckquorum", 3, ANSWERS, {0}, run_ckquorum,
     .summary = "Check that this node reaches the cluster"},
    {"sentinel|myid", 2, ANSWERS, {0}, run_myid, .summary = "This node's id"},
    {"sentinel|help", 2, ANSWERS, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
