/* The keys of the configuration file. */
#include "config/config_keys.h"

#include <inttypes.h>
#include <strings.h>

#include "base/memory.h"
#include "net/address.h"
#include "ring/admission.h"

#define FIELD(name) offsetof(struct config, name)
#define SETTING(name) offsetof(struct config, settings.name)

#define DIGITS "0123456789"
#define LIST_SEPARATORS ", \t"

#define GIB (1024 * MIB)
#define MINUTE_MS 60000
#define WEEK_MS ((uint64_t)7 * 24 * 60 * MINUTE_MS)

const struct config_key config_keys[] = {
    {"cluster", "name", CONFIG_NAME, SETTING(cluster_name), 0, 0},
    {"cluster", "founders", CONFIG_FOUNDERS, SETTING(founders), 0, 0},
    {"cluster", "seeds", CONFIG_SEEDS, SETTING(seeds), 0, 0},
    {"cluster", "shards", CONFIG_SMALL_NUMBER, SETTING(shards), 1, SHARDS_MAX},
    {"cluster", "replicas", CONFIG_SMALL_NUMBER, SETTING(replicas), 1, REPLICAS_MAX},

    {"node", "name", CONFIG_NAME, SETTING(node.name), 0, 0},
    {"node", "zone", CONFIG_NAME, SETTING(node.zone), 0, 0},
    {"node", "weight", CONFIG_SMALL_NUMBER, SETTING(node.weight), 1, WEIGHT_MAX},
    {"node", "data", CONFIG_PATH, FIELD(data_directory), 0, 0},
    {"node", "log_level", CONFIG_LOG_LEVEL, FIELD(log_level), 0, 0},

    {"kvd", "listen", CONFIG_LISTEN_ADDRESS, FIELD(listen[PEER_KVD]), 0, 0},
    {"kvd", "advertise", CONFIG_ADDRESS, SETTING(node.client_address), 0, 0},
    {"kvd", "http", CONFIG_LISTEN_ADDRESS, FIELD(http[PEER_KVD]), 0, 0},
    {"kvd", "max_clients", CONFIG_COUNT, FIELD(max_clients), 1, 1000000},
    {"kvd", "client_memory_bytes", CONFIG_BYTES, FIELD(client_memory_bytes), MIB, 64 * GIB},

    {"workerd", "listen", CONFIG_LISTEN_ADDRESS, FIELD(listen[PEER_WORKERD]), 0, 0},
    {"workerd", "advertise", CONFIG_ADDRESS, SETTING(node.worker_address), 0, 0},
    {"workerd", "http", CONFIG_LISTEN_ADDRESS, FIELD(http[PEER_WORKERD]), 0, 0},

    {"coordinatord", "listen", CONFIG_LISTEN_ADDRESS, FIELD(listen[PEER_COORDINATORD]), 0, 0},
    {"coordinatord", "advertise", CONFIG_ADDRESS, SETTING(node.coordinator_address), 0, 0},
    {"coordinatord", "http", CONFIG_LISTEN_ADDRESS, FIELD(http[PEER_COORDINATORD]), 0, 0},

    {"tls", "authority", CONFIG_PATH, FIELD(tls.authority), 0, 0},
    {"tls", "certificate", CONFIG_PATH, FIELD(tls.certificate), 0, 0},
    {"tls", "key", CONFIG_PATH, FIELD(tls.key), 0, 0},

    {"access", "login", CONFIG_REQUIREMENT, SETTING(login_required), 0, 0},
    {"access", "first_admin", CONFIG_NAME, SETTING(first_admin), 0, 0},
    {"access", "insecure_allow_open_network", CONFIG_SWITCH, FIELD(allows_open_network), 0, 0},

    {"tuning", "heartbeat_ms", CONFIG_MILLISECONDS, SETTING(heartbeat_us), 1, MINUTE_MS},
    {"tuning", "lease_ms", CONFIG_MILLISECONDS, SETTING(lease_us), 1, MINUTE_MS},
    {"tuning", "election_ms", CONFIG_MILLISECONDS, SETTING(election_us), 1, MINUTE_MS},
    {"tuning", "lease_reads", CONFIG_SWITCH, SETTING(lease_reads), 0, 0},
    {"tuning", "request_timeout_ms", CONFIG_MILLISECONDS, SETTING(request_timeout_us), 1,
     TIMEOUT_MAX_MS},
    {"tuning", "script_time_ms", CONFIG_MILLISECONDS, SETTING(script_time_us), 1, MINUTE_MS},
    {"tuning", "script_memory_bytes", CONFIG_BYTES, SETTING(script_memory_bytes), MIB, GIB},
    {"tuning", "repair_after_ms", CONFIG_MILLISECONDS, SETTING(repair_after_us), 1, WEEK_MS},
    {"tuning", "scrub_bytes_per_s", CONFIG_BYTES, SETTING(scrub_bytes_per_s), 0, 64 * GIB},
    {"tuning", "scrub_rest_ms", CONFIG_MILLISECONDS, SETTING(scrub_rest_us), 1, WEEK_MS},
    {"tuning", "flush_pause_ms", CONFIG_MILLISECONDS, SETTING(flush_pause_us), 0, 100},
    {"tuning", "checkpoint_bytes", CONFIG_BYTES, SETTING(checkpoint_bytes), KIB, 4 * GIB},
    {"tuning", "log_kept_bytes", CONFIG_BYTES, SETTING(log_kept_bytes), 0, 64 * GIB},
    {"tuning", "snapshot_chunk_bytes", CONFIG_BYTES, SETTING(snapshot_chunk_bytes), KIB, 16 * MIB},
    {"tuning", "snapshot_bytes_per_s", CONFIG_BYTES, SETTING(snapshot_bytes_per_s), KIB, 64 * GIB},
};

const size_t config_key_count = COUNT_OF(config_keys);

/* A word and what it stands for. Each list ends with a NULL word. */
struct choice {
    const char *word;
    uint64_t value;
};

static const struct choice switches[] = {
    {"true", true}, {"false", false}, {"yes", true}, {"no", false}, {"on", true},
    {"off", false}, {"1", true},      {"0", false},  {NULL, 0},
};

static const struct choice requirements[] = {{"required", true}, {"off", false}, {NULL, 0}};

static const struct choice log_levels[] = {
    {"error", LOG_LEVEL_ERROR},
    {"warning", LOG_LEVEL_WARNING},
    {"info", LOG_LEVEL_INFO},
    {"debug", LOG_LEVEL_DEBUG},
    {NULL, 0},
};

static const struct choice no_units[] = {{"", 1}, {NULL, 0}};
static const struct choice size_units[] = {
    {"", 1}, {"KiB", KIB}, {"MiB", MIB}, {"GiB", GIB}, {NULL, 0},
};

static bool choose(const struct choice *choices, const char *word, uint64_t *value)
{
    for (; choices->word != NULL; choices++) {
        if (strcasecmp(choices->word, word) == 0) {
            *value = choices->value;
            return true;
        }
    }
    return false;
}

static const char *word_for(const struct choice *choices, uint64_t value)
{
    while (choices[1].word != NULL && choices->value != value) {
        choices++;
    }
    return choices->word;
}

const struct config_key *config_key_find(const char *section, const char *name)
{
    for (size_t i = 0; i < config_key_count; i++) {
        if (strcasecmp(config_keys[i].section, section) == 0 &&
            (name == NULL || strcasecmp(config_keys[i].name, name) == 0)) {
            return &config_keys[i];
        }
    }
    return NULL;
}

static bool parse_number(const struct config_key *key, const char *text, uint64_t *number,
                         struct error *error)
{
    bool is_size = key->kind == CONFIG_BYTES;
    size_t digits = strspn(text, DIGITS);
    const char *unit_name = text + digits + strspn(text + digits, " ");
    uint64_t unit = 0;

    if (digits == 0 || !choose(is_size ? size_units : no_units, unit_name, &unit) ||
        __builtin_mul_overflow(strtoull(text, NULL, 10), unit, number) || *number < key->min ||
        *number > key->max) {
        return error_set(error,
                         "expected a whole number from %" PRIu64 " to %" PRIu64 "%s, not '%.100s'",
                         key->min, key->max, is_size ? " (KiB, MiB or GiB may follow)" : "", text);
    }
    return true;
}

static bool set_number(const struct config_key *key, const char *text, void *field,
                       struct error *error)
{
    uint64_t number = 0;

    if (!parse_number(key, text, &number, error)) {
        return false;
    }
    if (key->kind == CONFIG_SMALL_NUMBER) {
        *(uint32_t *)field = (uint32_t)number;
    } else if (key->kind == CONFIG_MILLISECONDS) {
        *(uint64_t *)field = number * MILLISECOND_US;
    } else {
        *(size_t *)field = number;
    }
    return true;
}

/* This and the next return the value as it is kept, or NULL. */
static const char *parse_name(const char *text, struct arena *arena, struct error *error)
{
    if (!admission_is_name(text)) {
        error_set(error,
                  "expected a name of 1 to %d letters, digits, '-', '_' and '.', not '%.100s'",
                  NAME_MAX_BYTES, text);
        return NULL;
    }
    return arena_print(arena, "%s", text);
}

static const char *parse_address(const char *text, bool for_listening, struct arena *arena,
                                 struct error *error)
{
    struct address address;

    if (for_listening && strspn(text, DIGITS) == strlen(text)) {
        text = arena_print(arena, "127.0.0.1:%s", text);
    }
    if (!address_parse(text, &address, error)) {
        return NULL;
    }
    if (!for_listening && address_is_wildcard(&address)) {
        error_set(error, "expected an address that others can dial, not '%.100s'", text);
        return NULL;
    }
    return arena_print(arena, "%s", address_format(&address).text);
}

static bool check_new_item(const char *item, const char *const *items, size_t count,
                           struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(items[i], item) == 0) {
            return error_set(error, "%s is in the list twice", item);
        }
    }
    return count < NODES_MAX || error_set(error, "expected at most %d items", NODES_MAX);
}

static bool set_list(enum config_kind kind, const char *text, struct config *config,
                     struct error *error)
{
    struct arena *arena = config->arena;
    const char **items = NULL;
    size_t count = 0;
    char *rest = NULL;

    for (char *word = strtok_r(arena_print(arena, "%s", text), LIST_SEPARATORS, &rest);
         word != NULL; word = strtok_r(NULL, LIST_SEPARATORS, &rest)) {
        const char *item = kind == CONFIG_SEEDS ? parse_address(word, false, arena, error)
                                                : parse_name(word, arena, error);

        if (item == NULL || !check_new_item(item, items, count, error)) {
            return false;
        }
        ARENA_APPEND(arena, items, count, item);
    }

    if (kind == CONFIG_SEEDS) {
        config->settings.seeds = items;
        config->settings.seed_count = count;
    } else {
        config->settings.founders = items;
        config->settings.founder_count = count;
    }
    return true;
}

static bool set_choice(enum config_kind kind, const char *text, void *field, struct error *error)
{
    uint64_t value = 0;

    if (!choose(kind == CONFIG_SWITCH ? switches : log_levels, text, &value)) {
        return error_set(error, "expected %s, not '%.100s'",
                         kind == CONFIG_SWITCH ? "true or false" : "error, warning, info or debug",
                         text);
    }
    if (kind == CONFIG_SWITCH) {
        *(bool *)field = value != 0;
    } else {
        *(enum log_level *)field = (enum log_level)value;
    }
    return true;
}

static bool set_requirement(const char *text, bool *field, struct error *error)
{
    uint64_t value = 0;

    if (!choose(requirements, text, &value)) {
        return error_set(error, "expected required or off, not '%.100s'", text);
    }
    *field = value != 0;
    return true;
}

bool config_key_set(const struct config_key *key, const char *value, struct config *config,
                    struct error *error)
{
    void *field = (char *)config + key->offset;
    const char **text = field;

    if (value[0] == '\0') {
        return key->offset == SETTING(node.zone) || error_set(error, "expected a value");
    }

    switch (key->kind) {
    case CONFIG_NAME:
        *text = parse_name(value, config->arena, error);
        return *text != NULL;
    case CONFIG_PATH:
        *text = arena_print(config->arena, "%s", value);
        return true;
    case CONFIG_ADDRESS:
    case CONFIG_LISTEN_ADDRESS:
        *text = parse_address(value, key->kind == CONFIG_LISTEN_ADDRESS, config->arena, error);
        return *text != NULL;
    case CONFIG_FOUNDERS:
    case CONFIG_SEEDS:
        return set_list(key->kind, value, config, error);
    case CONFIG_REQUIREMENT:
        return set_requirement(value, field, error);
    case CONFIG_SWITCH:
    case CONFIG_LOG_LEVEL:
        return set_choice(key->kind, value, field, error);
    default:
        return set_number(key, value, field, error);
    }
}

static void show_list(const char *const *items, size_t count, struct buffer *text)
{
    for (size_t i = 0; i < count; i++) {
        buffer_print(text, "%s%s", i > 0 ? ", " : "", items[i]);
    }
}

void config_key_show(const struct config_key *key, const struct config *config, struct buffer *text)
{
    const void *field = (const char *)config + key->offset;

    switch (key->kind) {
    case CONFIG_FOUNDERS:
        show_list(config->settings.founders, config->settings.founder_count, text);
        break;
    case CONFIG_SEEDS:
        show_list(config->settings.seeds, config->settings.seed_count, text);
        break;
    case CONFIG_SWITCH:
        buffer_print(text, "%s", word_for(switches, *(const bool *)field));
        break;
    case CONFIG_REQUIREMENT:
        buffer_print(text, "%s", word_for(requirements, *(const bool *)field));
        break;
    case CONFIG_LOG_LEVEL:
        buffer_print(text, "%s", word_for(log_levels, *(const enum log_level *)field));
        break;
    case CONFIG_SMALL_NUMBER:
        buffer_print(text, "%" PRIu32, *(const uint32_t *)field);
        break;
    case CONFIG_COUNT:
    case CONFIG_BYTES:
        buffer_print(text, "%zu", *(const size_t *)field);
        break;
    case CONFIG_MILLISECONDS:
        buffer_print(text, "%" PRIu64, *(const uint64_t *)field / MILLISECOND_US);
        break;
    default:
        if (*(const char *const *)field != NULL) {
            buffer_print(text, "%s", *(const char *const *)field);
        }
    }
}

void config_section_show(const char *section, const struct config *config,
                         const struct config *defaults, struct buffer *text)
{
    buffer_print(text, "\n[%s]\n", section);

    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        if (strcmp(key->section, section) != 0) {
            continue;
        }

        struct buffer value = {0};
        struct buffer usual = {0};
        config_key_show(key, config, &value);
        if (defaults != NULL) {
            config_key_show(key, defaults, &usual);
        }

        if (value.size > 0 && !bytes_equal(buffer_bytes(&value), buffer_bytes(&usual))) {
            buffer_print(text, "%s = %s\n", key->name, (const char *)value.data);
        }
        buffer_release(&value);
        buffer_release(&usual);
    }
}
