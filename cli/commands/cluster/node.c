/* ringvote node add, remove, drain, resume and set, and cluster set. */
#include "cli/commands/cluster/node.h"

#include <strings.h>

#include "cli/commands/cluster/admin.h"
#include "cli/commands/cluster/recover.h"
#include "cli/commands/cluster/upgrade.h"
#include "cli/output.h"
#include "client/ask.h"
#include "config/config_keys.h"
#include "ring/admission.h"
#include "ring/map.h"
#include "ring/moves.h"

/* clang-format off */
#define FORCE_OPTION {"force", NULL, "even if a shard or the directory would lose its majority"}
/* clang-format on */

static AdminRequest request_for(const struct invocation *invocation, AdminRequest__Kind kind)
{
    AdminRequest request = ADMIN_REQUEST__INIT;

    request.kind = kind;
    request.force = option_given(invocation, "force");
    if (invocation->argument_count > 0) {
        request.node = invocation->arguments[0];
    }
    return request;
}

static bool changes_address(const AdminRequest *request)
{
    return *request->client_address != '\0' || *request->worker_address != '\0' ||
           *request->coordinator_address != '\0';
}

/* `outcome` follows the node's name, if the request has one. */
static enum exit_code carry_out(const struct invocation *invocation, AdminRequest *request,
                                admin_goal *goal, const char *outcome)
{
    uint64_t epoch = 0;
    enum exit_code code = admin_send(invocation, request, &epoch);
    struct error news;

    if (code != EXIT_DONE) {
        return code;
    }

    /* A new address cuts its daemon off, and that may keep the new map from the kvd that we ask. */
    if (!changes_address(request) &&
        !admin_await(invocation->client, epoch, goal, request->node, &news)) {
        return complain(EXIT_UNKNOWN,
                        "the change is made but has not taken full effect: %s.\nThe cluster goes "
                        "on with it. Run the command again to wait longer.",
                        news.text);
    }

    if (option_given(invocation, "json")) {
        output_json(json_pack("{sI}", "epoch", (json_int_t)epoch));
    } else {
        printf("%s%s\n", request->node, outcome);
    }
    return EXIT_DONE;
}

static const struct node_health *find_node(const struct health *health, const char *name)
{
    for (size_t i = 0; i < health->map->n_nodes; i++) {
        if (strcmp(health->map->nodes[i]->name, name) == 0) {
            return &health->nodes[i];
        }
    }
    return NULL;
}

static enum admin_progress has_joined(const struct health *health, const char *name,
                                      struct error *news)
{
    error_set(news, "no node of that name has asked to join");
    return find_node(health, name) != NULL ? ADMIN_REACHED : ADMIN_HELD_UP;
}

static enum exit_code run_add(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__NODE_ADD);
    struct error error;
    const Routes *routes = client_ask_routes(invocation->client, invocation->arena, &error);

    if (routes == NULL) {
        return complain(EXIT_UNAVAILABLE, "%s.\nNothing was changed.", error.text);
    }
    if (admission_is_barred(routes->map, request.node)) {
        return carry_out(invocation, &request, NULL, " may join again, and does when it runs.");
    }
    if (!admin_await(invocation->client, 0, has_joined, request.node, &error)) {
        return complain(EXIT_NEGATIVE,
                        "%s: %s.\nStart its daemons with this cluster's name and seeds, and read "
                        "their logs.",
                        output_quote(bytes_of_text(request.node), invocation->arena), error.text);
    }
    return carry_out(invocation, &request, NULL, " is in the cluster.");
}

static bool can_move(const struct health *health, const struct group_health *group,
                     const Placement *placement, enum peer_kind daemon)
{
    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        if (node->daemons[daemon] != DAEMON_UP &&
            members_on_node(placement->target, placement->n_target, node->node->id) != 0 &&
            members_on_node(group->membership->voters, group->membership->n_voters,
                            node->node->id) == 0) {
            return false;
        }
    }
    return group->has_majority;
}

/* The plan leaves replicas on a leaving node when failures have left no room elsewhere. */
static bool moves_can_go_on(const struct health *health, uint32_t leaving_node)
{
    const Map *map = health->map;

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        const Placement *placement = map->shards[shard];

        if (members_on_node(placement->target, placement->n_target, leaving_node) != 0 ||
            !can_move(health, &health->shards[shard], placement, PEER_WORKERD)) {
            return false;
        }
    }
    return can_move(health, &health->directory, map->directory, PEER_COORDINATORD);
}

static enum admin_progress has_left(const struct health *health, const char *name,
                                    struct error *news)
{
    const Node *node = map_node_named(health->map, name);

    if (node == NULL) {
        return ADMIN_REACHED;
    }
    if (node->state != NODE__STATE__LEAVING) {
        error_set(news, "the removal of %s has been called off", name);
        return ADMIN_HELD_UP;
    }

    size_t left = moves_groups_on_node(health->map, node->id);
    bool goes_on = moves_can_go_on(health, node->id);
    error_set(news, "%zu %s yet to leave %s%s", left, left == 1 ? "replica has" : "replicas have",
              name, goes_on ? "" : ", and moves wait for a daemon that is down");
    return goes_on ? ADMIN_UNDER_WAY : ADMIN_HELD_UP;
}

static enum exit_code run_remove(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__NODE_REMOVE);

    return carry_out(invocation, &request, has_left,
                     " has left the cluster. Its daemons can be stopped.");
}

static enum admin_progress leads_nothing(const struct health *health, const char *name,
                                         struct error *news)
{
    const struct node_health *node = find_node(health, name);

    if (node == NULL || (node->leads == 0 && health->directory.leader != node->node->id)) {
        return ADMIN_REACHED;
    }
    error_set(news, "%s still leads %zu shards%s", name, node->leads,
              health->directory.leader == node->node->id ? " and the directory" : "");
    return ADMIN_HELD_UP;
}

static enum exit_code run_drain(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__NODE_DRAIN);

    /* Where no other replica can take over, there is no end to wait for. */
    if (request.force) {
        return carry_out(invocation, &request, NULL, " is drained, and hands over what it can.");
    }
    return carry_out(invocation, &request, leads_nothing, " leads nothing, and can be stopped.");
}

static enum exit_code run_resume(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__NODE_RESUME);

    return carry_out(invocation, &request, NULL, " may lead again.");
}

static bool option_is(const struct invocation *invocation, const char *name, const char *word)
{
    const char *text = option_text(invocation, name);

    return text != NULL && strcasecmp(text, word) == 0;
}

/* Reads an option by the rules of a key of the configuration file. */
static bool read_as_key(const struct invocation *invocation, const char *option,
                        const struct config_key *key, struct config *config)
{
    const char *text = option_text(invocation, option);
    struct error error;

    if (text != NULL && !config_key_set(key, text, config, &error)) {
        complain(EXIT_USAGE, "--%s: %s.", option, error.text);
        return false;
    }
    return true;
}

static enum exit_code run_set(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__NODE_SET);
    struct config wanted = {.arena = invocation->arena, .settings.node = NODE__INIT};
    const Node *node = &wanted.settings.node;

    request.no_zone = option_is(invocation, "zone", "");
    request.coordinator_off = option_is(invocation, "coordinator", "off");
    if (!read_as_key(invocation, "weight", config_key_find("node", "weight"), &wanted) ||
        !read_as_key(invocation, "client", config_key_find("kvd", "advertise"), &wanted) ||
        !read_as_key(invocation, "worker", config_key_find("workerd", "advertise"), &wanted) ||
        (!request.no_zone &&
         !read_as_key(invocation, "zone", config_key_find("node", "zone"), &wanted)) ||
        (!request.coordinator_off &&
         !read_as_key(invocation, "coordinator", config_key_find("coordinatord", "advertise"),
                      &wanted))) {
        return EXIT_USAGE;
    }

    request.weight = node->weight;
    request.zone = node->zone;
    request.client_address = node->client_address;
    request.worker_address = node->worker_address;
    request.coordinator_address = node->coordinator_address;

    if (changes_address(&request)) {
        return carry_out(invocation, &request, NULL,
                         " is changed. Put the new address in its configuration file, and start "
                         "or restart that daemon.");
    }
    if (node->weight == 0 && *node->zone == '\0' && !request.no_zone && !request.coordinator_off) {
        return complain(EXIT_USAGE, "nothing to set. See `ringvote node set --help`.");
    }
    return carry_out(invocation, &request, NULL, " is changed. `ringvote status` shows any moves.");
}

static enum exit_code run_cluster_set(const struct invocation *invocation)
{
    AdminRequest request = request_for(invocation, ADMIN_REQUEST__KIND__CLUSTER_SET);
    int64_t replicas = 0;
    int64_t write_quorum = 0;

    request.majority_quorum = option_is(invocation, "write-quorum", "majority");
    if (!option_number(invocation, "replicas", 1, REPLICAS_MAX, &replicas) ||
        (!request.majority_quorum &&
         !option_number(invocation, "write-quorum", 1, REPLICAS_MAX, &write_quorum))) {
        return EXIT_USAGE;
    }
    if (replicas == 0 && write_quorum == 0 && !request.majority_quorum) {
        return complain(EXIT_USAGE, "nothing to set: give --replicas or --write-quorum.");
    }

    request.replicas = (uint32_t)replicas;
    request.write_quorum = (uint32_t)write_quorum;
    return carry_out(invocation, &request, NULL,
                     "The cluster is changed. `ringvote status` shows any moves.");
}

static const struct command_option force_options[] = {FORCE_OPTION, {0}};

static const struct command add_command = {
    .name = "node add",
    .arguments = "NAME",
    .summary = "Wait for a new node to join, or let a removed one back in",
    .details = "A new node joins by itself when its daemons start with the cluster's name and\n"
               "seeds. For a node that is being removed, this calls the removal off.",
    .min_arguments = 1,
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_add,
};

static const struct command remove_command = {
    .name = "node remove",
    .arguments = "NAME",
    .summary = "Move a node's data to the others, and take it out of the cluster",
    .details =
        "Returns when the data has moved. If it is interrupted, the cluster goes on; run it\n"
        "again to wait.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = force_options,
    .uses_cluster = true,
    .run = run_remove,
};

static const struct command drain_command = {
    .name = "node drain",
    .arguments = "NAME",
    .summary = "Prepare a node for maintenance",
    .details = "It keeps its replicas but leads nothing, and is not replaced while it is away.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = force_options,
    .uses_cluster = true,
    .run = run_drain,
};

static const struct command resume_command = {
    .name = "node resume",
    .arguments = "NAME",
    .summary = "End a node's maintenance",
    .min_arguments = 1,
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_resume,
};

static const struct command set_command = {
    .name = "node set",
    .arguments = "NAME",
    .summary = "Change a node's weight, zone, addresses or coordinator",
    .details = "A daemon is refused at any address but the one set here. So set a new one first,\n"
               "and then restart the daemon with it.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"weight", "W", "its share of the replicas, against the others' weights"},
            {"zone", "Z", "its zone; '' for none"},
            {"client", "HOST:PORT", "the address of its kvd"},
            {"worker", "HOST:PORT", "the address of its workerd"},
            {"coordinator", "HOST:PORT|off", "the address of its coordinatord, or none"},
            FORCE_OPTION,
            {0},
        },
    .uses_cluster = true,
    .run = run_set,
};

static const struct command cluster_set_command = {
    .name = "cluster set",
    .summary = "Change the number of replicas, or the write quorum",
    .options =
        (const struct command_option[]){
            {"replicas", "N", "copies of each shard, at most one on each node"},
            {"write-quorum", "W|majority", "copies that a write waits for, from a majority to N"},
            FORCE_OPTION,
            {0},
        },
    .uses_cluster = true,
    .run = run_cluster_set,
};

const struct command *const node_commands[] = {
    &add_command,     &remove_command,  &drain_command,
    &resume_command,  &set_command,     &cluster_set_command,
    &upgrade_command, &recover_command, NULL,
};
