/* A subcommand: its name, help and options, and the command line once it has been parsed. */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include <stdio.h>

#include "base/arena.h"
#include "base/options.h"
#include "cli/profile.h"
#include "client/ringvote.h"

/* Scripts depend on these. */
enum exit_code {
    EXIT_DONE = 0,
    EXIT_NEGATIVE = 1,    /* key not found, condition failed, or a check found a fault */
    EXIT_USAGE = 2,       /* bad usage, bad input or not permitted */
    EXIT_UNAVAILABLE = 3, /* the cluster is unavailable; nothing changed */
    EXIT_UNKNOWN = 4,     /* the outcome is unknown */
};

#define ANY_NUMBER SIZE_MAX

/* Of the option --db. A command that has it is given a client for that database. */
#define DB_HELP "use this database, from 0 to 15 (default: 0)"

struct invocation;

struct command {
    const char *name;      /* one word, or two as in "local up" */
    const char *arguments; /* for the help: "KEY [VALUE]"; NULL if it takes none */
    const char *summary;   /* a short line */
    const char *details;   /* further lines for its own --help, or NULL */
    size_t min_arguments;
    size_t max_arguments;
    bool has_dashed_arguments;            /* such as -inf */
    const struct command_option *options; /* may be NULL */
    const char *repeatable_option;        /* the one that may be given more than once, or NULL */

    /* It also takes --servers, --timeout and --json, and is given a client. */
    bool uses_cluster;
    const char *offline_option; /* the one with which it is given no client after all, or NULL */

    enum exit_code (*run)(const struct invocation *invocation);
};

struct invocation {
    const struct command *command;
    char **arguments; /* what is left after the name and the options */
    size_t argument_count;
    struct given_option *options;
    size_t option_count;

    struct rv_client *client; /* if the command uses the cluster */
    struct profile settings;  /* likewise: options over the environment over the profile */
    struct arena *arena;      /* released when the command has run */
};

/* Parses the words after the command's name, and runs it or prints its help. Options may come in
 * any position, as `--name value` or `--name=value`, until `--`. */
enum exit_code command_run(const struct command *command, char **words, size_t word_count);

bool option_given(const struct invocation *invocation, const char *name);

/* NULL if the option was not given. */
const char *option_text(const struct invocation *invocation, const char *name);

/* For the repeatable option: count `index` up from 0 until this returns NULL. */
const char *option_text_at(const struct invocation *invocation, const char *name, size_t index);

/* From --servers, the environment or the profile, or else the default. */
const char *option_servers(const struct invocation *invocation);

/* Sets the authority, the certificate and the key, from the same sources. */
void option_tls(const struct invocation *invocation, struct rv_options *options);

/* Likewise the user and its password, if a user is named. It may prompt. */
bool option_login(const struct invocation *invocation, struct rv_options *options,
                  struct error *error);

/* Each leaves its result as it is if the option was not given. For a bad value it tells the user
 * and returns false. Seconds may have a fraction, and are above 0. */
bool option_number(const struct invocation *invocation, const char *name, int64_t min, int64_t max,
                   int64_t *number);
bool option_seconds(const struct invocation *invocation, const char *name, int64_t *duration_ms);

#endif
