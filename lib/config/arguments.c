/* A daemon's command line. */
#include "config/arguments.h"

#include <stdio.h>

#include "base/options.h"

enum {
    CONFIG,
    CHECK_CONFIG,
    IS_WANTED,
    FAULT_INJECTION,
    HELP,
    VERSION,
    OPTION_COUNT,
};

static const struct command_option options[OPTION_COUNT + 1] = {
    [CONFIG] = {.name = "config", .value = "FILE"},
    [CHECK_CONFIG] = {.name = "check-config"},
    [IS_WANTED] = {.name = "is-wanted"},
    [FAULT_INJECTION] = {.name = "fault-injection"},
    [HELP] = {.name = "help"},
    [VERSION] = {.name = "version"},
};

bool arguments_parse(int count, char **words, struct arguments *arguments, struct error *error)
{
    const char *values[OPTION_COUNT] = {0};
    struct option_reader reader = {
        .words = words,
        .word_count = (size_t)count,
        .lists = {options},
        .lettered = (const char *const[]){"config", "help", NULL},
        .takes_abbreviations = true,
        .position = 1,
    };

    for (struct option_word word; option_next(&reader, &word);) {
        if (word.kind == WORD_OPTION) {
            values[word.option - options] = word.value;
        } else if (word.kind == WORD_MISSING_VALUE) {
            return error_set(error, "%s needs a file", word.text);
        } else if (word.kind != WORD_ARGUMENT) {
            return error_set(error, "unknown option '%s'", word.text);
        } else if (values[CHECK_CONFIG] != NULL && values[CONFIG] == NULL) {
            /* `--check-config FILE` is what people try first. */
            values[CONFIG] = word.text;
            reader.options_ended = true;
        } else {
            return error_set(error, "unexpected argument '%s'", word.text);
        }
    }

    *arguments = (struct arguments){
        .config_path = values[CONFIG],
        .check_config = values[CHECK_CONFIG] != NULL,
        .is_wanted = values[IS_WANTED] != NULL,
        .fault_injection = values[FAULT_INJECTION] != NULL,
        .help = values[HELP] != NULL,
        .version = values[VERSION] != NULL,
    };
    return arguments->config_path != NULL || arguments->help || arguments->version ||
           error_set(error, "--config FILE is missing");
}

void arguments_print_help(const char *daemon_name, const char *summary)
{
    printf("Usage: %s --config FILE [OPTION]...\n"
           "%s\n"
           "\n"
           "  -c, --config FILE      the node's configuration file\n"
           "      --check-config     check the file, print every setting, and exit\n"
           "      --is-wanted        exit 1 if the file says not to run this daemon, and else 0\n"
           "      --fault-injection  allow crash points to be armed; for tests and drills\n"
           "  -h, --help             show this help\n"
           "      --version          show the version\n"
           "\n"
           "It logs to standard error, and stops on SIGTERM or SIGINT. The exit status is 0 after\n"
           "such a stop, 1 after an I/O failure, 2 if the options, the configuration or the data\n"
           "directory cannot be used, and 3 if the port cannot.\n",
           daemon_name, summary);
}
