/* Reads the options of `local up`, and compares them with an existing cluster. */
#include "cli/commands/local/up_options.h"

#include <inttypes.h>

#include "cli/commands/local/certificates.h"
#include "cli/commands/local/new_node.h"
#include "cli/output.h"
#include "config/config_keys.h"

enum {
    DEFAULT_NODES = 3,
    DEFAULT_PORT = 7400,
    HIGHEST_FIRST_PORT = UINT16_MAX + 1 - LOCAL_PORT_SPAN,
};

/* The [tuning] key before the '=' of KEY=VALUE, or NULL. */
static const struct config_key *key_of(const char *entry, struct arena *arena)
{
    const char *equals = strchr(entry, '=');
    if (equals == NULL) {
        return NULL;
    }
    return config_key_find("tuning", arena_print(arena, "%.*s", (int)(equals - entry), entry));
}

static const char *tuning_keys(struct arena *arena)
{
    const char *list = NULL;

    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        if (strcmp(key->section, "tuning") == 0) {
            list = list == NULL ? key->name : arena_print(arena, "%s, %s", list, key->name);
        }
    }
    return list;
}

static bool read_tuning(struct up_options *self)
{
    struct arena *arena = self->invocation->arena;
    const char *entry = NULL;

    for (size_t i = 0; (entry = option_text_at(self->invocation, "set", i)) != NULL; i++) {
        const struct config_key *key = key_of(entry, arena);
        struct error error;

        if (key == NULL) {
            complain(EXIT_USAGE, "--set takes KEY=VALUE, not %s. The keys are %s.",
                     output_quote(bytes_of_text(entry), arena), tuning_keys(arena));
            return false;
        }
        if (!config_key_set(key, strchr(entry, '=') + 1, &self->config, &error)) {
            complain(EXIT_USAGE, "--set %s: %s.", key->name, error.text);
            return false;
        }
    }
    return true;
}

bool up_options_read(const struct invocation *invocation, struct up_options *self)
{
    struct settings defaults = settings_default();
    *self = (struct up_options){
        .invocation = invocation,
        .nodes = DEFAULT_NODES,
        .port = DEFAULT_PORT,
        .replicas = defaults.replicas,
        .shards = defaults.shards,
        .config = {.settings = defaults, .arena = invocation->arena},
    };

    if (!option_number(invocation, "nodes", 1, LOCAL_NODES_MAX, &self->nodes) ||
        !option_number(invocation, "port", 1, HIGHEST_FIRST_PORT, &self->port) ||
        !option_number(invocation, "replicas", 1, REPLICAS_MAX, &self->replicas) ||
        !option_number(invocation, "shards", 1, SHARDS_MAX, &self->shards)) {
        return false;
    }
    self->config.settings.replicas = (uint32_t)self->replicas;
    self->config.settings.shards = (uint32_t)self->shards;
    self->config.settings.login_required = option_given(invocation, "login");
    if (option_given(invocation, "tls") || option_given(invocation, "login")) {
        self->config.tls = local_tls_files;
    }
    return read_tuning(self);
}

static bool match_number(const struct up_options *self, const char *option, int64_t wished,
                         int64_t actual, struct error *error)
{
    if (option_given(self->invocation, option) && wished != actual) {
        return error_set(error, "it has --%s %" PRId64 ", not %" PRId64, option, actual, wished);
    }
    return true;
}

static bool match_tls(const struct up_options *self, const struct local_node *node,
                      struct error *error)
{
    return !option_given(self->invocation, "tls") || node->config->tls.authority != NULL ||
           error_set(error, "it was made without --tls");
}

static bool match_login(const struct up_options *self, const struct local_node *node,
                        struct error *error)
{
    return !option_given(self->invocation, "login") || node->config->settings.login_required ||
           error_set(error, "it was made without --login");
}

static bool match_tuning(const struct up_options *self, const struct local_node *node,
                         struct error *error)
{
    const char *entry = NULL;
    bool same = true;

    for (size_t i = 0; same && (entry = option_text_at(self->invocation, "set", i)) != NULL; i++) {
        const struct config_key *key = key_of(entry, self->invocation->arena);
        struct buffer wished = {0};
        struct buffer actual = {0};

        config_key_show(key, &self->config, &wished);
        config_key_show(key, node->config, &actual);
        same = bytes_equal(buffer_bytes(&wished), buffer_bytes(&actual)) ||
               error_set(error, "%s has another %s", node->config_path, key->name);
        buffer_release(&wished);
        buffer_release(&actual);
    }
    return same;
}

bool up_options_match(const struct up_options *self, const struct local_cluster *cluster,
                      struct error *error)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (cluster->nodes[i]->config == NULL) {
            return error_set(error, "%s", cluster->nodes[i]->config_mistake);
        }
    }

    const struct local_node *first = cluster->nodes[0];
    const struct settings *settings = &first->config->settings;
    if (match_number(self, "nodes", self->nodes, (int64_t)cluster->node_count, error) &&
        match_number(self, "port", self->port, local_first_port(first), error) &&
        match_number(self, "replicas", self->replicas, settings->replicas, error) &&
        match_number(self, "shards", self->shards, settings->shards, error) &&
        match_tls(self, first, error) && match_login(self, first, error) &&
        match_tuning(self, first, error)) {
        return true;
    }

    struct error difference = *error;
    return error_set(error,
                     "there is a cluster in %s already, and %s.\n"
                     "Leave the option out to reopen it, or choose another --dir",
                     cluster->directory, difference.text);
}
