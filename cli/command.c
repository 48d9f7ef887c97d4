/* Parses a subcommand's options and arguments, and prints its help. */
#include "cli/command.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/limits.h"
#include "cli/number.h"
#include "cli/output.h"
#include "cli/password.h"
#include "client/client.h"

enum {
    HELP_COLUMN = 26
};

struct given_option {
    const char *name;
    const char *value;
};

static const struct command_option cluster_options[] = {
    {"profile", "NAME", "saved servers and credentials, or none (default: $RINGVOTE_PROFILE)"},
    {"servers", "HOST:PORT,...", "kvds to call (default: $RINGVOTE_SERVERS, or 127.0.0.1:7400)"},
    {"ca", "FILE", "speak TLS, and trust this authority (default: $RINGVOTE_CA)"},
    {"cert", "FILE", "the client's certificate (default: $RINGVOTE_CERT)"},
    {"key", "FILE", "the key of that certificate (default: $RINGVOTE_KEY)"},
    {"user", "NAME", "log in as this user, by password (default: $RINGVOTE_USER)"},
    {"password-file", "FILE", "that user's password (default: $RINGVOTE_PASSWORD, or a prompt)"},
    {"timeout", "SECONDS", "how long to keep trying (default: 10; at most 300 is used)"},
    {"json", NULL, "print the result as JSON"},
    {0},
};

static const struct command_option common_options[] = {
    {"help", NULL, "print this help"},
    {0},
};

static void print_options(const struct command_option *options)
{
    for (const struct command_option *each = options; each != NULL && each->name != NULL; each++) {
        int width = printf("  --%s %s", each->name, each->value != NULL ? each->value : "");
        printf("%*s %s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", each->help);
    }
}

static void print_help(const struct command *command)
{
    printf("Usage: ringvote %s%s%s [OPTION...]\n\n%s\n", command->name,
           command->arguments != NULL ? " " : "",
           command->arguments != NULL ? command->arguments : "", command->summary);
    if (command->details != NULL) {
        printf("\n%s\n", command->details);
    }

    printf("\nOptions:\n");
    print_options(command->options);
    print_options(command->uses_cluster ? cluster_options : NULL);
    print_options(common_options);
}

static bool take_option(struct invocation *self, const struct option_word *word,
                        struct error *error)
{
    const struct command_option *option = word->option;
    if (word->kind == WORD_UNKNOWN_OPTION) {
        return error_set(error,
                         "%s has no option %s (an argument that starts with a dash goes "
                         "after `--`)",
                         self->command->name, output_quote(bytes_of_text(word->text), self->arena));
    }

    const char *repeatable = self->command->repeatable_option;
    if (option_given(self, option->name) &&
        (repeatable == NULL || strcmp(repeatable, option->name) != 0)) {
        return error_set(error, "--%s is given twice", option->name);
    }
    if (word->kind == WORD_UNWANTED_VALUE) {
        return error_set(error, "--%s takes no value", option->name);
    }
    if (word->kind == WORD_MISSING_VALUE) {
        return error_set(error, "--%s needs a value: %s", option->name, option->value);
    }

    struct given_option given = {option->name, word->value};
    ARENA_APPEND(self->arena, self->options, self->option_count, given);
    return true;
}

static bool parse_words(struct invocation *self, char **words, size_t word_count,
                        struct error *error)
{
    const struct command *command = self->command;
    struct option_reader reader = {
        .words = words,
        .word_count = word_count,
        .lists = {command->options, command->uses_cluster ? cluster_options : NULL, common_options},
        .lettered = (const char *const[]){"help", NULL},
    };

    for (struct option_word word; option_next(&reader, &word);) {
        if (word.kind == WORD_ARGUMENT ||
            (command->has_dashed_arguments && word.kind == WORD_UNKNOWN_OPTION &&
             word.text[1] != '-')) {
            ARENA_APPEND(self->arena, self->arguments, self->argument_count, word.text);
        } else if (!take_option(self, &word, error)) {
            return false;
        }
    }

    bool too_few = self->argument_count < command->min_arguments;
    if (!option_given(self, "help") && (too_few || self->argument_count > command->max_arguments)) {
        return error_set(error, "too %s arguments: %s takes %s", too_few ? "few" : "many",
                         command->name, command->arguments != NULL ? command->arguments : "none");
    }
    return true;
}

/* NULL if neither is set. An empty option counts, so that it can undo a variable or the profile. */
static const char *option_or_variable(const struct invocation *self, enum profile_key key)
{
    const struct profile_key_info *info = &profile_keys[key];
    const char *inherited = info->variable != NULL ? getenv(info->variable) : NULL;

    if (option_given(self, info->option)) {
        return option_text(self, info->option);
    }
    return inherited != NULL && inherited[0] != '\0' ? inherited : NULL;
}

static bool gather_settings(struct invocation *self)
{
    const char **values = self->settings.values;
    const char *password = getenv("RINGVOTE_PASSWORD");
    struct error error;

    if (!profile_choose(option_text(self, "profile"), &self->settings, self->arena, &error)) {
        complain(EXIT_USAGE, "%s.", error.text);
        return false;
    }

    /* Whoever names another user or certificate must not be logged in as the profile's user. */
    if (option_or_variable(self, PROFILE_USER) != NULL ||
        option_or_variable(self, PROFILE_CERTIFICATE) != NULL) {
        values[PROFILE_CERTIFICATE] = values[PROFILE_KEY] = NULL;
        values[PROFILE_USER] = values[PROFILE_PASSWORD_FILE] = NULL;
    }
    if (password != NULL && password[0] != '\0') {
        values[PROFILE_PASSWORD_FILE] = NULL;
    }

    for (enum profile_key key = 0; key < PROFILE_KEY_COUNT; key++) {
        const char *text = option_or_variable(self, key);
        if (text != NULL) {
            values[key] = text[0] != '\0' || key == PROFILE_SERVERS ? text : NULL;
        }
    }
    return true;
}

static bool open_client(struct invocation *self)
{
    int64_t timeout_ms = 0;
    int64_t database = 0;
    if (!option_seconds(self, "timeout", &timeout_ms) ||
        !option_number(self, "db", 0, DATABASE_COUNT - 1, &database) || !gather_settings(self)) {
        return false;
    }

    struct rv_options options = RV_OPTIONS_INIT;
    options.timeout_ms = (uint32_t)min_u64((uint64_t)timeout_ms, TIMEOUT_MAX_MS);
    options.database = (size_t)database;
    options.servers = option_servers(self);
    option_tls(self, &options);

    struct error error;
    if (option_login(self, &options, &error)) {
        self->client = rv_open(&options, error.text, sizeof(error.text));
    }
    if (self->client == NULL) {
        complain(EXIT_USAGE, "%s", error.text);
    }
    return self->client != NULL;
}

static bool needs_client(const struct invocation *self)
{
    const char *offline_option = self->command->offline_option;

    return self->command->uses_cluster &&
           (offline_option == NULL || !option_given(self, offline_option));
}

enum exit_code command_run(const struct command *command, char **words, size_t word_count)
{
    struct invocation invocation = {.command = command, .arena = arena_create()};
    enum exit_code code = EXIT_USAGE;
    struct error error;

    if (!parse_words(&invocation, words, word_count, &error)) {
        complain(code, "%s.\nSee `ringvote %s --help`.", error.text, command->name);
    } else if (option_given(&invocation, "help")) {
        print_help(command);
        code = EXIT_DONE;
    } else if (!needs_client(&invocation) || open_client(&invocation)) {
        code = command->run(&invocation);
    }

    /* To a command, a question that was refused looks like one that got no answer. */
    if (code == EXIT_UNAVAILABLE && invocation.client != NULL &&
        client_was_denied(invocation.client)) {
        code = EXIT_USAGE;
    }
    rv_close(invocation.client);
    arena_release(invocation.arena);
    return code;
}

bool option_given(const struct invocation *invocation, const char *name)
{
    return option_text(invocation, name) != NULL;
}

const char *option_text(const struct invocation *invocation, const char *name)
{
    return option_text_at(invocation, name, 0);
}

const char *option_text_at(const struct invocation *invocation, const char *name, size_t index)
{
    for (size_t i = 0; i < invocation->option_count; i++) {
        if (strcmp(invocation->options[i].name, name) == 0 && index-- == 0) {
            return invocation->options[i].value;
        }
    }
    return NULL;
}

const char *option_servers(const struct invocation *invocation)
{
    const char *servers = invocation->settings.values[PROFILE_SERVERS];

    return servers != NULL ? servers : DEFAULT_SERVERS;
}

void option_tls(const struct invocation *invocation, struct rv_options *options)
{
    options->authority = invocation->settings.values[PROFILE_AUTHORITY];
    options->certificate = invocation->settings.values[PROFILE_CERTIFICATE];
    options->key = invocation->settings.values[PROFILE_KEY];
}

bool option_login(const struct invocation *invocation, struct rv_options *options,
                  struct error *error)
{
    const char *path = invocation->settings.values[PROFILE_PASSWORD_FILE];

    options->user = invocation->settings.values[PROFILE_USER];
    if (options->user == NULL) {
        return !option_given(invocation, "password-file") ||
               error_set(error, "--password-file needs --user");
    }
    options->password = password_for_login(options->user, path, invocation->arena, error);
    return options->password != NULL;
}

bool option_number(const struct invocation *invocation, const char *name, int64_t min, int64_t max,
                   int64_t *number)
{
    const char *text = option_text(invocation, name);
    if (text == NULL) {
        return true;
    }

    int64_t parsed = 0;
    if (!parse_integer(bytes_of_text(text), &parsed) || parsed < min || parsed > max) {
        complain(EXIT_USAGE, "--%s takes a whole number from %" PRId64 " to %" PRId64 ", not %s.",
                 name, min, max, output_quote(bytes_of_text(text), invocation->arena));
        return false;
    }
    *number = parsed;
    return true;
}

bool option_seconds(const struct invocation *invocation, const char *name, int64_t *duration_ms)
{
    const char *text = option_text(invocation, name);

    if (text != NULL && !parse_seconds(bytes_of_text(text), duration_ms)) {
        complain(EXIT_USAGE, "--%s takes a number of seconds above 0, such as 30 or 0.5, not %s.",
                 name, output_quote(bytes_of_text(text), invocation->arena));
        return false;
    }
    return true;
}
