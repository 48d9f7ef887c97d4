/* The keys of the configuration file: for each, where its value goes and what it may be. */
#ifndef CONFIG_CONFIG_KEYS_H
#define CONFIG_CONFIG_KEYS_H

#include "config/config.h"

enum config_kind {
    CONFIG_NAME,
    CONFIG_PATH,
    CONFIG_ADDRESS,
    CONFIG_LISTEN_ADDRESS, /* may be a wildcard, or a port alone */
    CONFIG_FOUNDERS,
    CONFIG_SEEDS,
    CONFIG_SWITCH,
    CONFIG_REQUIREMENT, /* bool */
    CONFIG_LOG_LEVEL,
    CONFIG_SMALL_NUMBER, /* uint32_t */
    CONFIG_COUNT,        /* size_t */
    CONFIG_BYTES,        /* size_t */
    CONFIG_MILLISECONDS, /* kept as uint64_t microseconds */
};

struct config_key {
    const char *section;
    const char *name;
    enum config_kind kind;
    size_t offset; /* in struct config */
    uint64_t min;  /* of a number, as written */
    uint64_t max;
};

/* The keys of a section are together. */
extern const struct config_key config_keys[];
extern const size_t config_key_count;

/* In any letter case. NULL if there is none; a NULL `name` finds the section's first key. */
const struct config_key *config_key_find(const char *section, const char *name);

/* The error says what was expected. */
bool config_key_set(const struct config_key *key, const char *value, struct config *config,
                    struct error *error);

/* Appends the value as it would be written; nothing if it is not set. */
void config_key_show(const struct config_key *key, const struct config *config,
                     struct buffer *text);

/* Appends a section, without the keys that are empty or, given `defaults`, are as they are there.
 */
void config_section_show(const char *section, const struct config *config,
                         const struct config *defaults, struct buffer *text);

#endif
