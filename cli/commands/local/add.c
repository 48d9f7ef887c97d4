/* Adds a node to a running local cluster. */
#include "cli/commands/local/add.h"

#include <unistd.h>

#include "cli/commands/cluster/admin.h"
#include "cli/commands/local/certificates.h"
#include "cli/commands/local/launch.h"
#include "cli/commands/local/new_node.h"
#include "cli/commands/local/seeds.h"
#include "cli/output.h"
#include "config/config_keys.h"

enum {
    PATIENCE_MS = 15000
};

static bool read_options(const struct invocation *invocation, struct new_node *node)
{
    struct config wanted = {.arena = invocation->arena};
    const char *zone = option_text(invocation, "zone");
    int64_t weight = 1;
    struct error error;

    if (zone != NULL && !config_key_set(config_key_find("node", "zone"), zone, &wanted, &error)) {
        complain(EXIT_USAGE, "--zone: %s.", error.text);
        return false;
    }
    if (!option_number(invocation, "weight", 1, WEIGHT_MAX, &weight)) {
        return false;
    }

    *node = (struct new_node){
        .zone = zone != NULL && *zone != '\0' ? zone : NULL,
        .weight = (uint32_t)weight,
        .runs_coordinator = !option_given(invocation, "no-coordinator"),
    };
    return true;
}

/* The new node follows the last, and shares its settings. */
static bool take_place(const struct local_cluster *cluster, struct new_node *node,
                       struct error *error)
{
    const struct local_node *last = cluster->nodes[cluster->node_count - 1];

    if (last->config == NULL) {
        return error_set(error, "%s", last->config_mistake);
    }
    if (last->number == LOCAL_NODES_MAX) {
        return error_set(error, "a local cluster has ports for n1 to n%d only", LOCAL_NODES_MAX);
    }

    node->number = last->number + 1;
    node->first_port = local_first_port(last);
    node->shared = last->config;
    return node->first_port != 0 ||
           error_set(error, "the client port in %s leaves no room for the other nodes",
                     last->config_path);
}

static bool await_at(struct rv_options options, admin_goal *goal, const char *name,
                     struct error *error)
{
    options.timeout_ms = PATIENCE_MS;

    struct rv_client *client = rv_open(&options, error->text, sizeof(error->text));
    bool reached = client != NULL && admin_await(client, 0, goal, name, error);
    rv_close(client);
    return reached;
}

static enum admin_progress directory_serves(const struct health *health, const char *name,
                                            struct error *news)
{
    error_set(news, "the directory has no leader to admit %s: start the coordinators", name);
    return health->directory.leader != 0 ? ADMIN_REACHED : ADMIN_HELD_UP;
}

static enum admin_progress node_serves(const struct health *health, const char *name,
                                       struct error *news)
{
    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        if (strcmp(node->node->name, name) == 0 && node->up &&
            node->daemons[PEER_COORDINATORD] != DAEMON_DOWN) {
            return ADMIN_REACHED;
        }
    }
    error_set(news, "%s has not joined yet", name);
    return ADMIN_HELD_UP;
}

/* It is workerd that enters the node in the map, so it starts last: a failure leaves no trace. */
static bool launch_node(const struct local_cluster *cluster, const char *name, struct arena *arena,
                        struct error *error)
{
    struct local_daemons all;
    struct local_daemons first = {0};
    struct processes started_first;
    struct processes started_last;

    if (!local_cluster_select(cluster, name, &all, arena, error)) {
        return false;
    }
    for (size_t i = 0; i < all.count; i++) {
        if (all.each[i]->kind != PEER_WORKERD) {
            ARENA_APPEND(arena, first.each, first.count, all.each[i]);
        }
    }
    if (!launch_daemons(first, NULL, &started_first, arena, error)) {
        return false;
    }

    bool launched = launch_daemons(all, NULL, &started_last, arena, error);
    if (launched) {
        processes_release(&started_last);
    } else {
        struct error ignored;
        processes_kill(started_first, &ignored);
    }
    processes_release(&started_first);
    return launched;
}

static bool make_and_launch(const char *directory, const struct new_node *node, const char *name,
                            struct arena *arena, struct error *error)
{
    struct local_cluster cluster;

    if (!new_node_make(directory, node, arena, error)) {
        return false;
    }
    if (local_cluster_read(directory, &cluster, arena, error) &&
        local_seeds_update(&cluster, arena, error) && launch_node(&cluster, name, arena, error)) {
        return true;
    }
    new_node_discard(directory, node->number, arena);
    return false;
}

static enum exit_code add_node(const struct invocation *invocation, struct new_node *node)
{
    struct arena *arena = invocation->arena;
    struct local_cluster cluster;
    struct error error;

    /* Afresh, now that no other command can add a node. */
    if (!local_cluster_open(invocation, &cluster)) {
        return EXIT_USAGE;
    }
    if (!take_place(&cluster, node, &error)) {
        return complain(EXIT_USAGE, "%s.\nNo node was added.", error.text);
    }

    const char *name = arena_print(arena, "n%u", node->number);
    const char *address = local_address(node->first_port, node->number, PEER_KVD, arena);
    struct rv_options others = local_client_options(&cluster, arena);
    struct rv_options newcomer = others;
    newcomer.servers = address;

    if (!await_at(others, directory_serves, name, &error)) {
        return complain(EXIT_UNAVAILABLE, "%s.\nNo node was added.", error.text);
    }
    if (!make_and_launch(cluster.directory, node, name, arena, &error)) {
        return complain(EXIT_USAGE, "%s.\nNo node was added.", error.text);
    }
    if (!await_at(newcomer, node_serves, name, &error) ||
        !await_at(others, node_serves, name, &error)) {
        return complain(EXIT_UNKNOWN, "%s.\nIt runs and keeps asking; its logs are in %s/%s.",
                        error.text, cluster.directory, name);
    }

    printf("%s is serving on %s. `ringvote status` shows its replicas arrive.\n", name, address);
    return EXIT_DONE;
}

static enum exit_code run_add(const struct invocation *invocation)
{
    struct local_cluster cluster;
    struct new_node node;
    struct error error;

    if (!read_options(invocation, &node) || !local_cluster_open(invocation, &cluster)) {
        return EXIT_USAGE;
    }

    int lock = local_lock(cluster.directory, &error);
    if (lock < 0) {
        return complain(EXIT_USAGE, "%s.", error.text);
    }
    enum exit_code code = add_node(invocation, &node);
    close(lock);
    return code;
}

const struct command local_add_command = {
    .name = "local add",
    .summary = "Add a node, and wait until it serves",
    .details = "It runs a coordinator too, so that any of the older nodes can be removed.",
    .options =
        (const struct command_option[]){
            LOCAL_DIR_OPTION,
            {"zone", "Z", "its zone (default: one of its own)"},
            {"weight", "W", "its share of the replicas, against the others' weights (default: 1)"},
            {"no-coordinator", NULL, "run only kvd and workerd"},
            {0},
        },
    .run = run_add,
};
