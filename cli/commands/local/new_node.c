/* Writes a local node's configuration file, and takes a node back if its start fails. */
#include "cli/commands/local/new_node.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/durable.h"
#include "cli/commands/deploy/file_set.h"
#include "cli/commands/local/certificates.h"
#include "config/config_keys.h"
#include "net/address.h"

enum {
    NODE_DIRECTORY_MODE = 0777, /* less the umask */
};

const char *local_address(unsigned first_port, unsigned node_number, enum peer_kind daemon,
                          struct arena *arena)
{
    return arena_print(arena, "127.0.0.1:%u",
                       first_port + (daemon - PEER_KVD) * LOCAL_NODES_MAX + node_number - 1);
}

unsigned local_first_port(const struct local_node *node)
{
    struct address address;
    struct error error;

    if (node->config == NULL || !address_parse(node->config->listen[PEER_KVD], &address, &error) ||
        address.port < node->number) {
        return 0;
    }
    return address.port - node->number + 1;
}

static void print_config(struct buffer *text, const struct new_node *node, struct arena *arena)
{
    buffer_print(text, "; A node of a local cluster. Its daemons read this file as they start.\n");
    config_section_show("cluster", node->shared, NULL, text);

    buffer_print(text, "\n[node]\nname = n%u\n", node->number);
    if (node->zone != NULL) {
        buffer_print(text, "zone = %s\n", node->zone);
    }
    buffer_print(text, "weight = %u\ndata = .\n", node->weight);

    enum peer_kind last = node->runs_coordinator ? PEER_COORDINATORD : PEER_WORKERD;
    for (enum peer_kind kind = PEER_KVD; kind <= last; kind++) {
        buffer_print(text, "\n[%s]\nlisten = %s\n", peer_kind_name(kind),
                     local_address(node->first_port, node->number, kind, arena));
        buffer_print(
            text, "http = %s\n",
            local_address(node->first_port + LOCAL_HTTP_OFFSET, node->number, kind, arena));
    }

    struct config defaults = {.settings = settings_default()};
    if (node->shared->tls.authority != NULL) {
        config_section_show("tls", &(struct config){.tls = local_tls_files}, NULL, text);
        config_section_show("access", node->shared, &defaults, text);
    }
    config_section_show("tuning", node->shared, &defaults, text);
}

bool local_write_file(const char *path, const char *text, struct error *error)
{
    return durable_replace(AT_FDCWD, path, bytes_of_text(text), DEFFILEMODE) ||
           error_set(error, "cannot write %s: %s", path, strerror(errno));
}

bool new_node_make(const char *cluster_directory, const struct new_node *node, struct arena *arena,
                   struct error *error)
{
    const char *directory = arena_print(arena, "%s/n%u", cluster_directory, node->number);
    if (mkdir(directory, NODE_DIRECTORY_MODE) != 0) {
        return error_set(error, "cannot make %s: %s", directory, strerror(errno));
    }

    struct buffer text = {0};
    print_config(&text, node, arena);
    bool made = (node->shared->tls.authority == NULL ||
                 local_certificates_issue(cluster_directory, node->shared->settings.cluster_name,
                                          arena_print(arena, "n%u", node->number), arena, error)) &&
                local_write_file(arena_print(arena, "%s/" LOCAL_CONFIG_FILE, directory),
                                 (const char *)text.data, error);
    buffer_release(&text);

    if (made && !durable_flush_parent(AT_FDCWD, directory)) {
        made = error_set(error, "cannot flush %s: %s", cluster_directory, strerror(errno));
    }
    if (!made) {
        new_node_discard(cluster_directory, node->number, arena);
    }
    return made;
}

void new_node_discard(const char *cluster_directory, unsigned number, struct arena *arena)
{
    files_remove_tree(arena_print(arena, "%s/n%u", cluster_directory, number));
}
