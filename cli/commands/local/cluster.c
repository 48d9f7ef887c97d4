/* Finds the nodes and daemons in a local cluster's directory. */
#include "cli/commands/local/cluster.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/file.h>
#include <unistd.h>

#include "cli/output.h"

#define DEFAULT_DIRECTORY ".ringvote"

const char *local_directory(const struct invocation *invocation)
{
    const char *given = option_text(invocation, "dir");
    const char *inherited = getenv("RINGVOTE_DIR");

    if (given != NULL) {
        return given;
    }
    return inherited != NULL && inherited[0] != '\0' ? inherited : DEFAULT_DIRECTORY;
}

static void read_config(struct local_node *node, struct arena *arena)
{
    struct config config;
    struct error error;

    if (!config_read(node->config_path, &config, &error)) {
        node->config_mistake = arena_print(arena, "%s", error.text);
        return;
    }

    node->config = arena_copy(arena, &config, sizeof(config));
    arena_depend_on(arena, config.arena);
    config_release(&config);
}

static void add_daemons(struct local_cluster *self, const struct local_node *node,
                        struct arena *arena)
{
    const struct config *config = node->config;

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        if (config != NULL && config->listen[kind] == NULL) {
            continue;
        }

        const char *program = peer_kind_name(kind);
        const char *data = config != NULL ? config->data_directory : node->directory;
        struct local_daemon *daemon = arena_allocate(arena, sizeof(*daemon));
        *daemon = (struct local_daemon){
            .node = node,
            .kind = kind,
            .name = arena_print(arena, "%s.%s", node->name, program),
            .directory = arena_print(arena, "%s/%s", data, program),
            .log_path = arena_print(arena, "%s/%s.log", node->directory, program),
            .address = config != NULL ? config->listen[kind] : NULL,
            .http = config != NULL ? config->http[kind] : NULL,
        };
        ARENA_APPEND(arena, self->daemons.each, self->daemons.count, daemon);
    }
}

bool local_cluster_read(const char *directory, struct local_cluster *self, struct arena *arena,
                        struct error *error)
{
    char absolute[PATH_MAX];

    *self = (struct local_cluster){.directory = directory};
    if (realpath(directory, absolute) == NULL) {
        return errno == ENOENT || error_set(error, "%s: %s", directory, strerror(errno));
    }
    self->directory = arena_print(arena, "%s", absolute);

    for (unsigned number = 1; number <= LOCAL_NODES_MAX; number++) {
        struct local_node *node = arena_zeroed(arena, 1, sizeof(*node));
        node->number = number;
        node->name = arena_print(arena, "n%u", number);
        node->directory = arena_print(arena, "%s/%s", absolute, node->name);
        node->config_path = arena_print(arena, "%s/" LOCAL_CONFIG_FILE, node->directory);

        if (access(node->config_path, F_OK) == 0) {
            read_config(node, arena);
            add_daemons(self, node, arena);
            ARENA_APPEND(arena, self->nodes, self->node_count, node);
        } else if (errno != ENOENT) {
            return error_set(error, "%s: %s", node->config_path, strerror(errno));
        }
    }
    return true;
}

bool local_cluster_open(const struct invocation *invocation, struct local_cluster *self)
{
    struct error error;

    if (!local_cluster_read(local_directory(invocation), self, invocation->arena, &error)) {
        complain(EXIT_USAGE, "%s.", error.text);
        return false;
    }
    if (self->node_count == 0) {
        complain(EXIT_USAGE,
                 "there is no local cluster in %s.\n"
                 "Make one with `ringvote local up`, or name another directory with --dir.",
                 self->directory);
        return false;
    }
    return true;
}

bool local_cluster_select(const struct local_cluster *self, const char *name,
                          struct local_daemons *selected, struct arena *arena, struct error *error)
{
    *selected = (struct local_daemons){0};

    for (size_t i = 0; i < self->daemons.count; i++) {
        const struct local_daemon *daemon = self->daemons.each[i];

        if (strcasecmp(name, "all") == 0 || strcasecmp(name, daemon->node->name) == 0 ||
            strcasecmp(name, daemon->name) == 0) {
            ARENA_APPEND(arena, selected->each, selected->count, daemon);
        }
    }

    if (selected->count == 0) {
        return error_set(error,
                         "nothing here is named %s: expected all, a node such as n1, or a daemon "
                         "such as n1.workerd. `ringvote local ps` lists them",
                         output_quote(bytes_of_text(name), arena));
    }
    return true;
}

const char *local_cluster_servers(const struct local_cluster *self, struct arena *arena)
{
    const char *servers = "";

    for (size_t i = 0; i < self->node_count; i++) {
        const struct config *config = self->nodes[i]->config;

        if (config != NULL) {
            servers = arena_print(arena, "%s%s%s", servers, servers[0] != '\0' ? "," : "",
                                  config->settings.node.client_address);
        }
    }
    return servers;
}

int local_lock(const char *directory, struct error *error)
{
    int descriptor = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (descriptor < 0) {
        error_set(error, "cannot open the directory %s: %s", directory, strerror(errno));
        return -1;
    }
    if (flock(descriptor, LOCK_EX) != 0) {
        error_set(error, "cannot lock %s: %s", directory, strerror(errno));
        close(descriptor);
        return -1;
    }
    return descriptor;
}
