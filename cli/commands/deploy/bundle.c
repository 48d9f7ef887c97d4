/* Writes the configuration file of a node's bundle, and the profile of a user. */
#include "cli/commands/deploy/bundle.h"

#include <arpa/inet.h>
#include <limits.h>
#include <stdlib.h>

#include "cli/profile.h"
#include "config/config_keys.h"

enum {
    DAEMON_COUNT = PEER_COORDINATORD - PEER_KVD + 1,
};

static const char *address_at(const char *host, const struct listed_node *node, unsigned step,
                              struct arena *arena)
{
    struct address address = {.port = (uint16_t)(node->address.port + step * NODE_LIST_PORT_STEP)};

    snprintf(address.host, sizeof(address.host), "%s", host);
    return arena_print(arena, "%s", address_format(&address).text);
}

const char *bundle_address(const struct listed_node *node, enum peer_kind daemon,
                           struct arena *arena)
{
    return address_at(node->address.host, node, daemon - PEER_KVD, arena);
}

/* On a Debian machine its own name stands for 127.0.1.1, where no other machine could call. */
static const char *listen_host_for(const char *host)
{
    struct in_addr number;
    bool is_number = strchr(host, ':') != NULL || inet_pton(AF_INET, host, &number) == 1;

    return is_number || strcmp(host, "localhost") == 0 ? host : "0.0.0.0";
}

static void print_daemon(struct buffer *text, const struct bundle_plan *plan,
                         const struct listed_node *node, enum peer_kind daemon, struct arena *arena)
{
    const char *host =
        plan->listen_host != NULL ? plan->listen_host : listen_host_for(node->address.host);
    unsigned step = daemon - PEER_KVD;

    buffer_print(text, "\n[%s]\nlisten = %s\n", peer_kind_name(daemon),
                 address_at(host, node, step, arena));
    if (strcmp(host, node->address.host) != 0) {
        buffer_print(text, "advertise = %s\n", bundle_address(node, daemon, arena));
    }
    buffer_print(text, "http = %s\n", address_at(host, node, DAEMON_COUNT + step, arena));
}

static const char *config_text(const struct bundle_plan *plan, const struct listed_node *node,
                               bool runs_coordinator, struct arena *arena)
{
    struct buffer text = {0};
    struct config defaults = {.settings = settings_default()};

    buffer_print(&text,
                 "; A Ringvote node. `kvd --config FILE --check-config` checks this file.\n");
    config_section_show("cluster", &plan->shared, NULL, &text);

    buffer_print(&text, "\n[node]\nname = %s\n", node->name);
    if (node->zone != NULL) {
        buffer_print(&text, "zone = %s\n", node->zone);
    }
    buffer_print(&text, "data = %s\n", plan->data_directory);

    buffer_print(&text, "\n[tls]\nauthority = ca.pem\ncertificate = node.pem\nkey = node.key\n");
    buffer_print(&text, "\n[access]\nlogin = required\n");
    if (plan->first_admin != NULL) {
        buffer_print(&text, "first_admin = %s\n", plan->first_admin);
    }

    enum peer_kind last = runs_coordinator ? PEER_COORDINATORD : PEER_WORKERD;
    for (enum peer_kind daemon = PEER_KVD; daemon <= last; daemon++) {
        print_daemon(&text, plan, node, daemon, arena);
    }
    config_section_show("tuning", &plan->shared, &defaults, &text);

    const char *result = arena_print(arena, "%s", (const char *)text.data);
    buffer_release(&text);
    return result;
}

bool bundle_read(const struct site *site, struct holder holder, struct config *config,
                 struct node_list *list, struct error *error)
{
    if (!site_read_config(site, holder, config, error)) {
        return false;
    }

    const Node *node = &config->settings.node;
    struct listed_node known = {.name = node->name, .zone = node->zone};
    return address_parse(node->client_address, &known.address, error) &&
           node_list_add(list, &known, error);
}

const char *bundle_data_directory(const struct site *site, struct holder holder,
                                  const struct config *config)
{
    const char *data = config->data_directory;
    char bundle[PATH_MAX];

    if (realpath(site_path(site, holder), bundle) == NULL) {
        return data;
    }
    if (strcmp(data, bundle) == 0) {
        return ".";
    }

    const char *inside = arena_print(site->arena, "%s/", bundle);
    return strncmp(data, inside, strlen(inside)) == 0 ? data + strlen(inside) : data;
}

bool bundle_for_node(const struct site *site, const struct bundle_plan *plan,
                     const struct listed_node *node, bool runs_coordinator, const char *folder,
                     struct file_set *files, struct error *error)
{
    const char *host = node->address.host;

    file_set_add(files, folder, NODE_CONFIG_FILE,
                 config_text(plan, node, runs_coordinator, site->arena), FILE_PUBLIC);
    return site_issue(site, (struct holder){HOLDER_NODE, node->name}, &host, 1, folder, files,
                      error);
}

bool bundle_for_user(const struct site *site, const char *name, const struct node_list *nodes,
                     const char *folder, struct file_set *files, struct error *error)
{
    struct profile profile = {0};
    const char *servers = bundle_address(&nodes->nodes[0], PEER_KVD, site->arena);

    for (size_t i = 1; i < nodes->count; i++) {
        servers = arena_print(site->arena, "%s,%s", servers,
                              bundle_address(&nodes->nodes[i], PEER_KVD, site->arena));
    }
    profile.values[PROFILE_SERVERS] = servers;
    for (enum profile_key key = PROFILE_AUTHORITY; key <= PROFILE_KEY; key++) {
        profile.values[key] = profile_keys[key].file;
    }

    file_set_add(files, folder, PROFILE_FILE, profile_text(&profile, site->arena), FILE_PUBLIC);
    return site_issue(site, (struct holder){HOLDER_CLIENT, name}, NULL, 0, folder, files, error);
}
