/* A node's configuration file: reading it, and the rules that span several keys. */
#include "config/config.h"

#include <ini.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>

#include "base/text_file.h"
#include "config/config_keys.h"
#include "net/address.h"

#define LINE_MAX_BYTES (64 * KIB)
#define BLANKS " \t"

#define DEFAULT_MAX_CLIENTS 50000
#define DEFAULT_CLIENT_MEMORY_BYTES (256 * MIB)

/* Leaves room in a path for a daemon's directory and the names of its files. */
#define DATA_PATH_MAX_BYTES (PATH_MAX - 256)

static const char *const default_listen[] = {
    [PEER_KVD] = "127.0.0.1:7400",
    [PEER_WORKERD] = "127.0.0.1:7450",
    [PEER_COORDINATORD] = "127.0.0.1:7500",
};

struct reading {
    const char *path;
    struct text_file *file;
    struct config *config;
    const char *section; /* NULL before the first */
    bool runs_coordinator;
    size_t tls_line; /* of that section, or 0 */
    size_t *lines;   /* by key, where it was set, or 0 */
    bool failed;
    struct error *error;
};

static bool fail_here(struct reading *self)
{
    self->failed = true;
    return error_wrap(self->error, "%s:%zu", self->path, text_file_line_number(self->file));
}

/* The sections, or the keys of one. */
static const char *list_names(const char *section, struct arena *arena)
{
    const char *list = NULL;

    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        const char *name = section == NULL ? key->section : key->name;
        bool belongs = section == NULL ? key == config_key_find(key->section, NULL)
                                       : strcmp(key->section, section) == 0;

        if (belongs) {
            list = list == NULL ? name : arena_print(arena, "%s, %s", list, name);
        }
    }
    return list;
}

/* inih does not report a section that has no keys, and `[coordinatord]` alone has a meaning. */
static bool enter_section(struct reading *self, const char *after_bracket)
{
    const char *start = after_bracket + strspn(after_bracket, BLANKS);
    size_t length = strcspn(start, BLANKS "]");
    const char *bracket = start + length + strspn(start + length, BLANKS);

    if (*bracket != ']' || strchr(";#", bracket[1 + strspn(bracket + 1, BLANKS)]) == NULL) {
        error_set(self->error, "expected [SECTION] on a line of its own");
        return fail_here(self);
    }

    const char *name = arena_print(self->config->arena, "%.*s", (int)length, start);
    const struct config_key *key = config_key_find(name, NULL);
    if (key == NULL) {
        error_set(self->error, "unknown section [%.100s]; expected one of %s", name,
                  list_names(NULL, self->config->arena));
        return fail_here(self);
    }
    self->section = key->section;
    self->runs_coordinator |= strcmp(key->section, "coordinatord") == 0;
    if (strcmp(key->section, "tls") == 0) {
        self->tls_line = text_file_line_number(self->file);
    }
    return true;
}

static char *next_line(char *to, int room, void *context)
{
    struct reading *self = context;
    Bytes line;
    enum text_status status = text_file_read_line(self->file, &line, self->error);

    if (status != TEXT_LINE) {
        self->failed = status == TEXT_FAILED;
        return NULL;
    }

    const char *text = (const char *)line.data;
    if (strlen(text) != line.len || strchr(text, '\r') != NULL) {
        error_set(self->error, "expected lines of UTF-8, or of UTF-16 with a byte order mark, that "
                               "end in LF or CRLF");
        fail_here(self);
        return NULL;
    }

    snprintf(to, (size_t)room, "%s", text);
    text_plain_blanks(to);

    text = to + strspn(to, BLANKS);
    return text[0] != '[' || enter_section(self, text + 1) ? to : NULL;
}

static bool set_key(struct reading *self, const char *name, const char *value)
{
    struct arena *arena = self->config->arena;

    if (self->section == NULL) {
        return error_set(self->error, "expected a section, such as [cluster], before '%.100s'",
                         name);
    }

    const struct config_key *key = config_key_find(self->section, name);
    if (key == NULL) {
        return error_set(self->error, "unknown key '%.100s' in [%s]; expected one of %s", name,
                         self->section, list_names(self->section, arena));
    }

    size_t *line = &self->lines[key - config_keys];
    if (*line != 0) {
        return error_set(self->error, "[%s] %s is set already, on line %zu", key->section,
                         key->name, *line);
    }
    *line = text_file_line_number(self->file);

    return config_key_set(key, text_unquote(value, arena), self->config, self->error) ||
           error_wrap(self->error, "[%s] %s", key->section, key->name);
}

static int on_key(void *context, const char *section, const char *name, const char *value)
{
    (void)section;
    return set_key(context, name, value) || fail_here(context);
}

static bool parse(struct reading *self)
{
    /* Debian's inih takes its options at run time. */
    ini_max_line = LINE_MAX_BYTES + sizeof("\r\n");
    ini_allow_multiline = false;
    ini_inline_comment_prefixes = ";#";
    ini_stop_on_first_error = true;

    if (ini_parse_stream(next_line, self, on_key, self) != 0 && !self->failed) {
        error_set(self->error, "expected KEY = VALUE, [SECTION] or a comment");
        fail_here(self);
    }
    return !self->failed;
}

static size_t line_of(const struct reading *self, const char *section, const char *name)
{
    return self->lines[config_key_find(section, name) - config_keys];
}

/* Puts the place before the error. Line 0 stands for the file as a whole. */
static bool blame(const struct reading *self, size_t line)
{
    return line != 0 ? error_wrap(self->error, "%s:%zu", self->path, line)
                     : error_wrap(self->error, "%s", self->path);
}

static bool require_name(const struct reading *self, const char *section)
{
    if (line_of(self, section, "name") == 0) {
        error_set(self->error, "expected `name = ...` in a [%s] section", section);
        return blame(self, 0);
    }
    return true;
}

static bool complete_address(const struct reading *self, enum peer_kind role, char **advertised)
{
    const char *section = peer_kind_name(role);
    const char **listen = self->config->listen;
    size_t line = line_of(self, section, "listen");
    struct address address;

    if (listen[role] == NULL) {
        listen[role] = default_listen[role];
    }
    for (enum peer_kind other = PEER_KVD; other < role; other++) {
        if (strcmp(listen[other], listen[role]) == 0) {
            error_set(self->error, "%s and %s both listen on %s; expected a port for each",
                      peer_kind_name(other), section, listen[role]);
            return blame(self, max_u64(line, line_of(self, peer_kind_name(other), "listen")));
        }
    }

    if (line_of(self, section, "advertise") != 0) {
        return true;
    }
    if (address_parse(listen[role], &address, self->error) && address_is_wildcard(&address)) {
        error_set(self->error, "nobody can dial %s; expected `advertise = HOST:PORT` in [%s] too",
                  listen[role], section);
        return blame(self, line);
    }
    *advertised = (char *)listen[role];
    return true;
}

static bool complete_addresses(const struct reading *self)
{
    Node *node = &self->config->settings.node;

    return complete_address(self, PEER_KVD, &node->client_address) &&
           complete_address(self, PEER_WORKERD, &node->worker_address) &&
           (!self->runs_coordinator ||
            complete_address(self, PEER_COORDINATORD, &node->coordinator_address));
}

/* A node that names no other founds a cluster of its own. */
static bool complete_founding(const struct reading *self)
{
    struct settings *settings = &self->config->settings;
    struct arena *arena = self->config->arena;
    size_t line = line_of(self, "cluster", "founders");

    if (settings->founder_count == 0 && settings->seed_count == 0) {
        settings->founders = arena_copy(arena, &settings->node.name, sizeof(char *));
        settings->founder_count = 1;
    }

    bool is_first =
        settings->founder_count > 0 && strcmp(settings->founders[0], settings->node.name) == 0;
    if (is_first && !self->runs_coordinator) {
        error_set(self->error,
                  "%s is to found the cluster; expected a [coordinatord] section, or "
                  "the `seeds` of a cluster to join",
                  settings->node.name);
        return blame(self, line);
    }

    if (settings->seed_count == 0) {
        if (!is_first) {
            error_set(self->error,
                      "expected `seeds` in [cluster], with the address of %s's "
                      "coordinatord",
                      settings->founders[0]);
            return blame(self, line);
        }
        settings->seeds = arena_copy(arena, &settings->node.coordinator_address, sizeof(char *));
        settings->seed_count = 1;
    }
    return true;
}

static bool check_timing(const struct reading *self)
{
    const struct settings *settings = &self->config->settings;
    size_t lease_line = line_of(self, "tuning", "lease_ms");

    if (settings->heartbeat_us >= settings->lease_us) {
        error_set(self->error, "expected heartbeat_ms to be less than lease_ms, which is %ju",
                  (uintmax_t)(settings->lease_us / MILLISECOND_US));
        return blame(self, max_u64(lease_line, line_of(self, "tuning", "heartbeat_ms")));
    }
    if (settings->election_us < settings->lease_us) {
        error_set(self->error, "expected election_ms to be at least lease_ms, which is %ju",
                  (uintmax_t)(settings->lease_us / MILLISECOND_US));
        return blame(self, max_u64(lease_line, line_of(self, "tuning", "election_ms")));
    }
    return true;
}

/* A relative path starts from the directory that the file is in. */
static bool make_absolute(const struct reading *self, const char **path)
{
    struct arena *arena = self->config->arena;
    char beside[PATH_MAX];

    if (**path == '/') {
        return true;
    }
    if (realpath(dirname(arena_print(arena, "%s", self->path)), beside) == NULL) {
        error_set(self->error, "cannot tell which directory this file is in");
        return blame(self, 0);
    }
    *path = strcmp(*path, ".") == 0 ? arena_print(arena, "%s", beside)
                                    : arena_print(arena, "%s/%s", beside, *path);
    return true;
}

/* A [tls] section whose keys are commented out must not pass for none. */
static bool complete_tls(const struct reading *self)
{
    struct tls_options *tls = &self->config->tls;

    if (self->tls_line == 0) {
        return true;
    }
    if (tls->authority == NULL || tls->certificate == NULL || tls->key == NULL) {
        error_set(self->error, "expected `authority`, `certificate` and `key` in [tls]");
        return blame(self, self->tls_line);
    }
    return make_absolute(self, &tls->authority) && make_absolute(self, &tls->certificate) &&
           make_absolute(self, &tls->key);
}

/* Without certificates, a client could call itself a daemon and be served with no login at all. */
static bool complete_access(const struct reading *self)
{
    struct settings *settings = &self->config->settings;

    settings->has_tls = self->tls_line != 0;
    if (settings->login_required && !settings->has_tls) {
        error_set(self->error, "login = required needs a [tls] section, or anyone could pose as "
                               "a daemon; `ringvote init` writes both");
        return blame(self, line_of(self, "access", "login"));
    }
    return true;
}

static bool complete_data_directory(const struct reading *self)
{
    struct config *config = self->config;

    if (!make_absolute(self, &config->data_directory)) {
        return false;
    }
    if (strlen(config->data_directory) > DATA_PATH_MAX_BYTES) {
        error_set(self->error, "expected a data path of at most %d bytes", DATA_PATH_MAX_BYTES);
        return blame(self, line_of(self, "node", "data"));
    }
    return true;
}

bool config_read(const char *path, struct config *config, struct error *error)
{
    struct text_file *file = text_file_open(path, LINE_MAX_BYTES, error);
    if (file == NULL) {
        return false;
    }

    *config = (struct config){
        .settings = settings_default(),
        .data_directory = ".",
        .log_level = LOG_LEVEL_INFO,
        .max_clients = DEFAULT_MAX_CLIENTS,
        .client_memory_bytes = DEFAULT_CLIENT_MEMORY_BYTES,
        .arena = arena_create(),
    };
    struct reading reading = {
        .path = path,
        .file = file,
        .config = config,
        .lines = arena_zeroed(config->arena, config_key_count, sizeof(size_t)),
        .error = error,
    };

    bool good = parse(&reading) && require_name(&reading, "cluster") &&
                require_name(&reading, "node") && complete_addresses(&reading) &&
                complete_founding(&reading) && check_timing(&reading) && complete_tls(&reading) &&
                complete_access(&reading) && complete_data_directory(&reading);
    text_file_close(file);
    if (!good) {
        config_release(config);
    }
    return good;
}

void config_print(const struct config *self, FILE *stream)
{
    const char *section = "";

    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        struct buffer value = {0};

        config_key_show(key, self, &value);
        if (value.size > 0) {
            if (strcmp(section, key->section) != 0) {
                fprintf(stream, "%s[%s]\n", section[0] != '\0' ? "\n" : "", key->section);
                section = key->section;
            }
            fprintf(stream, "%s = %s\n", key->name, (const char *)value.data);
        }
        buffer_release(&value);
    }
}

void config_release(struct config *self)
{
    arena_release(self->arena);
    self->arena = NULL;
}
