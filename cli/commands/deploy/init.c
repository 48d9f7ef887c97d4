/* ringvote init: writes the bundles of a new cluster, or of further nodes. */
#include <ctype.h>
#include <libgen.h>

#include "base/limits.h"
#include "base/memory.h"
#include "cli/commands/deploy/bundle.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/output.h"
#include "config/config_keys.h"

#define DEFAULT_DATA_DIRECTORY "/var/lib/ringvote"
#define DEFAULT_ADMIN "admin"

enum {
    DEFAULT_COORDINATORS = 3,
    COORDINATORS_MAX = 7,
};

/* The nodes that have a bundle come first in the node list. */
struct lineup {
    struct node_list list;
    size_t first_new;
    bool runs_coordinator[NODES_MAX];
};

static const char *option_or(const struct invocation *invocation, const char *name,
                             const char *otherwise)
{
    return option_given(invocation, name) ? option_text(invocation, name) : otherwise;
}

static bool read_new_nodes(const struct invocation *invocation, struct lineup *lineup,
                           struct error *error)
{
    const char *path = option_text(invocation, "file");

    lineup->first_new = lineup->list.count;
    if (path != NULL) {
        bool is_input = strcmp(path, "-") == 0;
        const char *name = is_input ? "standard input" : path;
        struct text_file *file = is_input
                                     ? text_file_of_stream(stdin, name, NODE_LIST_LINE_MAX_BYTES)
                                     : text_file_open(path, NODE_LIST_LINE_MAX_BYTES, error);
        bool is_read = file != NULL && node_list_add_file(&lineup->list, file, name, error);
        text_file_close(file);
        if (!is_read) {
            return false;
        }
    }

    for (size_t i = 1; i < invocation->argument_count; i++) {
        if (!node_list_add_argument(&lineup->list, invocation->arguments[i], error)) {
            return false;
        }
    }
    return lineup->list.count > lineup->first_new ||
           error_set(error, "no node is listed: after the directory, give NAME=ADDRESS,ZONE for "
                            "each, or --file");
}

static size_t coordinators_in_zone(const struct lineup *lineup, const char *zone)
{
    size_t count = 0;

    for (size_t i = 0; zone != NULL && i < lineup->list.count; i++) {
        const char *other = lineup->list.nodes[i].zone;
        count += lineup->runs_coordinator[i] && other != NULL && strcmp(other, zone) == 0;
    }
    return count;
}

/* Each goes to the first new node in a zone that has the fewest, so that no zone's loss takes a
 * majority of them if that can be helped. */
static void place_coordinators(struct lineup *lineup, size_t wanted)
{
    size_t placed = 0;
    for (size_t i = 0; i < lineup->first_new; i++) {
        placed += lineup->runs_coordinator[i];
    }

    for (; placed < wanted; placed++) {
        size_t best = 0;
        size_t fewest = SIZE_MAX;
        for (size_t i = lineup->first_new; i < lineup->list.count; i++) {
            size_t count = coordinators_in_zone(lineup, lineup->list.nodes[i].zone);
            if (!lineup->runs_coordinator[i] && count < fewest) {
                best = i;
                fewest = count;
            }
        }
        if (fewest == SIZE_MAX) {
            return;
        }
        lineup->runs_coordinator[best] = true;
    }
}

/* The path must read back from the file as it was written. */
static bool check_data_directory(const char *path, struct arena *arena, struct error *error)
{
    size_t length = strlen(path);
    bool is_plain =
        length > 0 && path[0] != ' ' && path[length - 1] != ' ' && strpbrk(path, ";#\"'") == NULL;

    for (size_t i = 0; i < length; i++) {
        is_plain = is_plain && !iscntrl((unsigned char)path[i]);
    }
    return is_plain ||
           error_set(error, "--data: expected a path without quotes, ';' or '#', not %s",
                     output_quote(bytes_of_text(path), arena));
}

static bool read_listen_host(const char *text, struct bundle_plan *plan, struct arena *arena,
                             struct error *error)
{
    bool needs_brackets = text[0] != '[' && strchr(text, ':') != NULL;
    struct address address;

    if (!address_parse(arena_print(arena, needs_brackets ? "[%s]:1" : "%s:1", text), &address,
                       error)) {
        return error_set(error,
                         "--listen: expected an address without a port, such as 0.0.0.0 "
                         "or ::, not %s",
                         output_quote(bytes_of_text(text), arena));
    }
    plan->listen_host = arena_print(arena, "%s", address.host);
    return true;
}

/* What a new cluster and further nodes have in common. */
static bool read_up_options(const struct invocation *invocation, struct lineup *lineup,
                            struct bundle_plan *plan, struct error *error)
{
    struct arena *arena = invocation->arena;
    struct settings *settings = &plan->shared.settings;
    const char *listen = option_text(invocation, "listen");
    int64_t coordinators = DEFAULT_COORDINATORS;

    option_number(invocation, "coordinators", 1, COORDINATORS_MAX, &coordinators);
    plan->data_directory = option_or(invocation, "data", plan->data_directory);
    if (!check_data_directory(plan->data_directory, arena, error) ||
        (listen != NULL && !read_listen_host(listen, plan, arena, error)) ||
        !read_new_nodes(invocation, lineup, error)) {
        return false;
    }
    place_coordinators(lineup, (size_t)coordinators);

    const char **seeds = (const char **)settings->seeds;
    for (size_t i = lineup->first_new; i < lineup->list.count; i++) {
        if (lineup->runs_coordinator[i]) {
            ARENA_APPEND(arena, seeds, settings->seed_count,
                         bundle_address(&lineup->list.nodes[i], PEER_COORDINATORD, arena));
        }
    }
    settings->seeds = seeds;
    return true;
}

static void print_bundles(const struct site *site, const struct lineup *lineup)
{
    for (size_t i = lineup->first_new; i < lineup->list.count; i++) {
        const struct listed_node *node = &lineup->list.nodes[i];

        printf("%s: %s%s%s%s\n", site_path(site, (struct holder){HOLDER_NODE, node->name}),
               address_format(&node->address).text, node->zone != NULL ? ", zone " : "",
               node->zone != NULL ? node->zone : "",
               lineup->runs_coordinator[i] ? ", with a coordinator" : "");
    }
}

static bool read_founding(const struct invocation *invocation, const struct node_list *list,
                          struct bundle_plan *plan, struct error *error)
{
    static const char *const numbers[] = {"shards", "replicas"};
    struct settings *settings = &plan->shared.settings;

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        const char *text = option_text(invocation, numbers[i]);
        if (text != NULL &&
            !config_key_set(config_key_find("cluster", numbers[i]), text, &plan->shared, error)) {
            return error_wrap(error, "--%s", numbers[i]);
        }
    }

    const char **founders = NULL;
    for (size_t i = 0; i < list->count; i++) {
        ARENA_APPEND(list->arena, founders, settings->founder_count, list->nodes[i].name);
    }
    settings->founders = founders;
    plan->first_admin = option_or(invocation, "admin", DEFAULT_ADMIN);
    return node_list_check_name(plan->first_admin, "user", list->arena, error);
}

static bool write_cluster(struct site *site, const struct lineup *lineup,
                          const struct bundle_plan *plan, struct error *error)
{
    struct file_set files = {.arena = site->arena};
    const char *authority_file = NULL;

    if (!site_make_authority(site, &site->authority, &authority_file, error)) {
        return false;
    }
    site->trusted = site->authority.certificate;
    file_set_add(&files, AUTHORITY_FOLDER, SIGNING_FILE, authority_file, FILE_SECRET);

    for (size_t i = 0; i < lineup->list.count; i++) {
        const struct listed_node *node = &lineup->list.nodes[i];
        const char *folder = site_folder(site, (struct holder){HOLDER_NODE, node->name});

        if (!bundle_for_node(site, plan, node, lineup->runs_coordinator[i], folder, &files,
                             error)) {
            return false;
        }
    }

    const char *folder = site_folder(site, (struct holder){HOLDER_CLIENT, plan->first_admin});
    return bundle_for_user(site, plan->first_admin, &lineup->list, folder, &files, error) &&
           file_set_create(&files, site->directory, error);
}

static bool found_cluster(struct site *site, const struct invocation *invocation,
                          struct error *error)
{
    struct lineup lineup = {.list = {.arena = site->arena}};
    struct bundle_plan plan = {
        .shared = {.settings = settings_default(), .arena = site->arena},
        .data_directory = DEFAULT_DATA_DIRECTORY,
    };

    if (files_exist(site_authority_path(site, SIGNING_FILE))) {
        return error_set(error, "%s holds a cluster already; --add makes bundles for further nodes",
                         site->directory);
    }
    site->cluster =
        option_or(invocation, "name", basename(arena_print(site->arena, "%s", site->directory)));
    if (!node_list_check_name(site->cluster, "cluster", site->arena, error)) {
        return error_wrap(error, "%s",
                          option_given(invocation, "name")
                              ? "--name"
                              : "the first argument is a new directory, which names the cluster "
                                "unless --name does");
    }
    plan.shared.settings.cluster_name = site->cluster;

    if (!read_up_options(invocation, &lineup, &plan, error) ||
        !read_founding(invocation, &lineup.list, &plan, error) ||
        !write_cluster(site, &lineup, &plan, error)) {
        return false;
    }

    const char *admin = site_path(site, (struct holder){HOLDER_CLIENT, plan.first_admin});
    print_bundles(site, &lineup);
    printf("%s: the administrator's credentials\n", admin);
    printf("%s: the key that signs them all. Keep it safe, and off the nodes.\n",
           site_authority_path(site, SIGNING_FILE));
    printf("\nInstall each bundle in /etc/ringvote on its node, and start ringvote.target there.\n"
           "Then run `ringvote profile install %s` and `ringvote status`.\n",
           admin);
    return true;
}

/* New nodes take their settings from the first bundle, and every coordinator as a seed. */
static bool read_old_nodes(const struct site *site, struct lineup *lineup, struct bundle_plan *plan,
                           struct error *error)
{
    const char **seeds = NULL;
    size_t seed_count = 0;

    for (size_t i = 0; i < site->holder_count && site->holders[i].role == HOLDER_NODE; i++) {
        struct config config;
        if (!bundle_read(site, site->holders[i], &config, &lineup->list, error)) {
            return false;
        }
        if (config.listen[PEER_COORDINATORD] != NULL) {
            lineup->runs_coordinator[i] = true;
            ARENA_APPEND(site->arena, seeds, seed_count, config.settings.node.coordinator_address);
        }
        if (i == 0) {
            plan->shared = config;
            plan->data_directory = bundle_data_directory(site, site->holders[i], &config);
        }
    }

    plan->shared.settings.founder_count = 0;
    plan->shared.settings.seeds = seeds;
    plan->shared.settings.seed_count = seed_count;
    return seed_count > 0 ||
           error_set(error, "no bundle in %s/nodes has a coordinator for a new node to ask",
                     site->directory);
}

static bool write_bundle(const struct site *site, const struct lineup *lineup, size_t index,
                         const struct bundle_plan *plan, struct error *error)
{
    const struct listed_node *node = &lineup->list.nodes[index];
    struct file_set files = {.arena = site->arena};

    return bundle_for_node(site, plan, node, lineup->runs_coordinator[index], ".", &files, error) &&
           file_set_create(&files, site_path(site, (struct holder){HOLDER_NODE, node->name}),
                           error);
}

static bool add_nodes(struct site *site, const struct invocation *invocation, struct error *error)
{
    struct lineup lineup = {.list = {.arena = site->arena}};
    struct bundle_plan plan = {.data_directory = DEFAULT_DATA_DIRECTORY};

    if (!read_old_nodes(site, &lineup, &plan, error) ||
        !read_up_options(invocation, &lineup, &plan, error)) {
        return false;
    }

    for (size_t i = lineup.first_new; i < lineup.list.count; i++) {
        if (!write_bundle(site, &lineup, i, &plan, error)) {
            for (size_t made = lineup.first_new; made < i; made++) {
                struct holder node = {HOLDER_NODE, lineup.list.nodes[made].name};
                files_remove_tree(site_path(site, node));
            }
            return false;
        }
    }

    print_bundles(site, &lineup);
    printf("\nInstall each bundle in /etc/ringvote on its node, and start ringvote.target there.\n"
           "It joins by itself.\n");
    return true;
}

static enum exit_code run_init(const struct invocation *invocation)
{
    static const char *const founding_options[] = {"name", "admin", "shards", "replicas", NULL};
    int64_t coordinators = 0;

    if (!option_number(invocation, "coordinators", 1, COORDINATORS_MAX, &coordinators)) {
        return EXIT_USAGE;
    }
    if (!option_given(invocation, "add")) {
        return site_run_new(invocation, found_cluster);
    }

    for (const char *const *option = founding_options; *option != NULL; option++) {
        if (option_given(invocation, *option)) {
            return complain(EXIT_USAGE, "--%s is for a new cluster, and cannot go with --add.",
                            *option);
        }
    }
    return site_run(invocation, add_nodes);
}

const struct command init_command = {
    .name = "init",
    .arguments = "DIRECTORY [NAME=ADDRESS[,ZONE]...]",
    .summary = "Write the configuration and the credentials of a secured cluster",
    .details =
        "  ringvote init shop n1=10.0.0.1 n2=10.0.0.2 n3=10.0.0.3\n"
        "  ringvote init shop --add n4=db4.example.org,east\n\n"
        "DIRECTORY gets a bundle for each node, the administrator's credentials, and the key that\n"
        "signs them. Nothing is ever overwritten. ADDRESS is an IP address or a host name, and "
        "may\n"
        "end in :PORT (default: 7400). A node also uses PORT+50, +100, +150, +200 and +250.",
    .min_arguments = 1,
    .max_arguments = ANY_NUMBER,
    .options =
        (const struct command_option[]){
            {"file", "F", "read the nodes from F, or - for standard input: NAME ADDRESS [ZONE]"},
            {"add", NULL, "make bundles for further nodes of the cluster in DIRECTORY"},
            {"name", "NAME", "the cluster's name (default: the directory's)"},
            {"admin", "NAME", "the first administrator (default: " DEFAULT_ADMIN ")"},
            {"shards", "Q", "the number of shards, fixed for good (default: 64)"},
            {"replicas", "N", "copies of each shard (default: 3)"},
            {"coordinators", "N", "how many of all the nodes run a coordinator (default: 3)"},
            {"data", "PATH", "where a node keeps its data (default: " DEFAULT_DATA_DIRECTORY ")"},
            {"listen", "HOST", "where a node listens (default: its IP address, or else 0.0.0.0)"},
            SITE_DAYS_OPTION,
            {0},
        },
    .run = run_init,
};
