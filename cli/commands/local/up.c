/* Makes or reopens a local cluster, and waits until it serves. */
#include "cli/commands/local/up.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands/cluster/status.h"
#include "cli/commands/deploy/file_set.h"
#include "cli/commands/local/certificates.h"
#include "cli/commands/local/deadline.h"
#include "cli/commands/local/launch.h"
#include "cli/commands/local/new_node.h"
#include "cli/commands/local/up_options.h"
#include "cli/output.h"
#include "client/ask.h"
#include "ring/admission.h"

enum {
    COORDINATORS = 3,
    HEALTH_PATIENCE_MS = 30000,
    QUESTION_TIMEOUT_MS = 2000,
    QUESTION_INTERVAL_MS = 20,
    DIRECTORY_MODE = 0777, /* less the umask */
};

enum readiness {
    NOT_SERVING,
    SERVING,
    HEALTHY,
};

/* What this command has made, and must take back if it fails. */
struct creation {
    const char **directories; /* outermost first */
    size_t directory_count;
    bool certificates;
    unsigned nodes;
};

static bool make_directories(const char *path, struct creation *made, struct arena *arena,
                             struct error *error)
{
    size_t length = 0;

    do {
        length += strspn(path + length, "/");
        length += strcspn(path + length, "/");
        const char *directory = arena_print(arena, "%.*s", (int)length, path);

        if (mkdir(directory, DIRECTORY_MODE) == 0) {
            ARENA_APPEND(arena, made->directories, made->directory_count, directory);
        } else if (errno != EEXIST) {
            return error_set(error, "cannot make the directory '%s': %s", directory,
                             strerror(errno));
        }
    } while (path[length] != '\0');
    return true;
}

static void take_back(const char *directory, const struct creation *made, struct arena *arena)
{
    for (unsigned number = 1; number <= made->nodes; number++) {
        new_node_discard(directory, number, arena);
    }
    if (made->certificates) {
        files_remove_tree(arena_print(arena, "%s/" LOCAL_TLS_FOLDER, directory));
    }
    for (size_t i = made->directory_count; i > 0; i--) {
        rmdir(made->directories[i - 1]);
    }
}

static bool make_nodes(const char *directory, const struct up_options *wanted,
                       struct creation *made, struct error *error)
{
    struct arena *arena = wanted->invocation->arena;
    struct config shared = wanted->config;
    struct settings *settings = &shared.settings;
    const char **founders = NULL;
    const char **seeds = NULL;

    for (unsigned number = 1; number <= wanted->nodes; number++) {
        ARENA_APPEND(arena, founders, settings->founder_count, arena_print(arena, "n%u", number));
        if (number <= COORDINATORS) {
            ARENA_APPEND(arena, seeds, settings->seed_count,
                         local_address((unsigned)wanted->port, number, PEER_COORDINATORD, arena));
        }
    }
    settings->founders = founders;
    settings->seeds = seeds;
    settings->cluster_name = arena_print(arena, "local-%08x", arc4random());

    if (shared.tls.authority != NULL) {
        made->certificates = local_certificates_found(directory, settings, arena, error);
        if (!made->certificates) {
            return false;
        }
    }
    for (; made->nodes < wanted->nodes; made->nodes++) {
        struct new_node node = {
            .number = made->nodes + 1,
            .first_port = (unsigned)wanted->port,
            .weight = 1,
            .runs_coordinator = made->nodes < COORDINATORS,
            .shared = &shared,
        };
        if (!new_node_make(directory, &node, arena, error)) {
            return false;
        }
    }
    return true;
}

/* Waiting makes no room on a disk. */
static bool has_passing_fault(const struct health *health)
{
    for (size_t i = 0; i < health->finding_count; i++) {
        const struct finding *each = &health->findings[i];

        if (each->severity != SEVERITY_WARNING && strcmp(each->code, "disk_full") != 0) {
            return true;
        }
    }
    return health->without_leader > 0 || health->not_whole > 0;
}

/* Unless it is HEALTHY, the error says what is wrong. */
static enum readiness ask_node(const struct local_cluster *cluster, const struct local_node *node,
                               struct error *error)
{
    struct arena *arena = arena_create();
    struct rv_options options = local_client_options(cluster, arena);
    options.servers = node->config->settings.node.client_address;
    options.timeout_ms = QUESTION_TIMEOUT_MS;

    struct rv_client *client = rv_open(&options, error->text, sizeof(error->text));
    const struct health *health = client != NULL ? status_ask(client, arena, error) : NULL;
    enum readiness readiness = NOT_SERVING;

    if (health != NULL) {
        /* A shard has no leader during a handover, which the next command would see. */
        readiness =
            !has_passing_fault(health) && health->routed && health->balanced ? HEALTHY : SERVING;
        for (size_t shard = 0; shard < health->map->n_shards; shard++) {
            readiness = health->shards[shard].leader != 0 ? readiness : NOT_SERVING;
        }

        const char *summary = health_summary(health, arena);
        error_set(error, "%.*s", (int)strlen(summary) - 1, summary);
    }
    rv_close(client);
    arena_release(arena);
    return readiness;
}

/* A removed node's kvd turns clients away, so this asks any that will answer. */
static bool is_removed(const struct local_cluster *cluster, const struct local_node *node)
{
    struct arena *arena = arena_create();
    struct rv_options options = local_client_options(cluster, arena);
    struct error error;

    options.timeout_ms = QUESTION_TIMEOUT_MS;
    struct rv_client *client = rv_open(&options, error.text, sizeof(error.text));
    const Routes *routes = client != NULL ? client_ask_routes(client, arena, &error) : NULL;
    bool removed = routes != NULL && admission_is_barred(routes->map, node->name);

    rv_close(client);
    arena_release(arena);
    return removed;
}

/* Every kvd is asked, since the next command may go to any of them. */
static bool await_service(const struct local_cluster *cluster, struct processes started,
                          struct error *error)
{
    struct deadline deadline = deadline_in(HEALTH_PATIENCE_MS);
    size_t next = 0;

    while (next < cluster->node_count) {
        enum readiness readiness = is_removed(cluster, cluster->nodes[next])
                                       ? HEALTHY
                                       : ask_node(cluster, cluster->nodes[next], error);

        if (!launch_check_alive(started, error)) {
            return false;
        }
        if (readiness == HEALTHY) {
            next++;
        } else if (deadline_left_ms(deadline) > 0) {
            poll(NULL, 0, QUESTION_INTERVAL_MS);
        } else if (readiness == SERVING) {
            complain(EXIT_DONE, "%s.", error->text);
            return true;
        } else {
            return error_wrap(error, "the cluster is not serving after %d s",
                              HEALTH_PATIENCE_MS / 1000);
        }
    }
    return true;
}

static bool resume_all(const struct local_cluster *cluster, struct arena *arena,
                       struct error *error)
{
    struct processes running;
    bool resumed = processes_find(cluster->daemons, &running, arena, error) &&
                   processes_signal(running, SIGCONT, error);

    processes_release(&running);
    return resumed;
}

static enum exit_code start(const struct local_cluster *cluster, struct arena *arena,
                            struct error *error)
{
    struct processes started;
    if (!launch_daemons(cluster->daemons, NULL, &started, arena, error)) {
        return EXIT_USAGE;
    }

    bool serving = resume_all(cluster, arena, error) && await_service(cluster, started, error);
    if (!serving) {
        struct error ignored;
        processes_kill(started, &ignored);
    }
    processes_release(&started);
    return serving ? EXIT_DONE : EXIT_UNAVAILABLE;
}

/* Otherwise the next `put`, meant for this cluster, would go to a real one unannounced. */
static void warn_of_profile(struct arena *arena)
{
    struct profile profile;
    struct error error;

    if (profile_choose(NULL, &profile, arena, &error) && profile.path != NULL) {
        complain(EXIT_DONE,
                 "other commands follow the profile %s.\nTo reach this cluster, give them "
                 "--profile none, or set RINGVOTE_PROFILE=none.",
                 profile.path);
    }
}

static void print_credentials(const struct local_cluster *cluster, struct arena *arena)
{
    struct rv_options options = local_client_options(cluster, arena);
    const struct config *config = cluster->nodes[0]->config;

    if (options.authority != NULL) {
        printf("It speaks TLS. Give clients --ca, or set RINGVOTE_CA, to %s\n", options.authority);
    }
    if (options.certificate != NULL && config != NULL && config->settings.login_required) {
        printf("Clients must log in. The administrator gives --cert %s --key %s\n",
               options.certificate, options.key);
    }
}

static void print_page_address(const struct local_cluster *cluster)
{
    for (size_t i = 0; i < cluster->daemons.count; i++) {
        const struct local_daemon *daemon = cluster->daemons.each[i];

        if (daemon->kind == PEER_COORDINATORD && daemon->http != NULL) {
            printf("Its status page is at %s://%s/\n",
                   daemon->node->config->tls.authority != NULL ? "https" : "http", daemon->http);
            return;
        }
    }
}

static enum exit_code bring_up(const char *directory, const struct up_options *wanted,
                               struct creation *made, struct error *error)
{
    struct arena *arena = wanted->invocation->arena;
    struct local_cluster cluster;
    if (!local_cluster_read(directory, &cluster, arena, error)) {
        return EXIT_USAGE;
    }

    bool is_new = cluster.node_count == 0;
    bool described = is_new ? make_nodes(directory, wanted, made, error) &&
                                  local_cluster_read(directory, &cluster, arena, error)
                            : up_options_match(wanted, &cluster, error);
    enum exit_code code = described ? start(&cluster, arena, error) : EXIT_USAGE;

    if (code == EXIT_DONE) {
        printf("%s cluster of %zu %s in %s is serving on %s\n", is_new ? "A new" : "The",
               cluster.node_count, cluster.node_count == 1 ? "node" : "nodes", cluster.directory,
               local_cluster_servers(&cluster, arena));

        print_credentials(&cluster, arena);
        print_page_address(&cluster);
        warn_of_profile(arena);
    }
    return code;
}

static const char *aftermath(const struct creation *made, const struct error *error)
{
    if (made->nodes == 0) {
        return "Nothing was started.";
    }
    if (strstr(error->text, "in use") != NULL) {
        return "No cluster was made. Choose other ports with --port.";
    }
    return "No cluster was made.";
}

static enum exit_code run_up(const struct invocation *invocation)
{
    struct up_options wanted;
    if (!up_options_read(invocation, &wanted)) {
        return EXIT_USAGE;
    }

    const char *directory = local_directory(invocation);
    struct creation made = {0};
    struct error error;
    int lock = make_directories(directory, &made, invocation->arena, &error)
                   ? local_lock(directory, &error)
                   : -1;
    enum exit_code code = lock >= 0 ? bring_up(directory, &wanted, &made, &error) : EXIT_USAGE;

    if (code != EXIT_DONE) {
        take_back(directory, &made, invocation->arena);
        complain(code, "%s.\n%s", error.text, aftermath(&made, &error));
    }
    if (lock >= 0) {
        close(lock);
    }
    return code;
}

const struct command local_up_command = {
    .name = "local up",
    .summary = "Make or reopen a cluster on this machine, and wait until it serves",
    .details = "For a cluster that exists, options may be left out, and may not differ.",
    .options =
        (const struct command_option[]){
            LOCAL_DIR_OPTION,
            {"nodes", "N", "how many nodes (default: 3)"},
            {"port", "P", "n1's client port; all others are below P+300 (default: 7400)"},
            {"replicas", "N", "copies of each shard, at most one on each node (default: 3)"},
            {"shards", "Q", "how many shards (default: 64)"},
            {"tls", NULL, "speak TLS on every port, with certificates in D/" LOCAL_TLS_FOLDER},
            {"login", NULL, "as --tls, and clients must log in; see `ringvote user`"},
            {"set", "KEY=VALUE", "an entry for each node's [tuning]; may be repeated"},
            {0},
        },
    .repeatable_option = "set",
    .run = run_up,
};
