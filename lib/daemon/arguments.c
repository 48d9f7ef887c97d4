/* A daemon's command line. */
#include "daemon/arguments.h"

#include <getopt.h>
#include <stdio.h>

static const struct option options[] = {
    {"config", required_argument, NULL, 'c'},
    {"check-config", no_argument, NULL, 'k'},
    {"is-wanted", no_argument, NULL, 'w'},
    {"fault-injection", no_argument, NULL, 'f'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},
    {NULL, 0, NULL, 0},
};

bool arguments_parse(int count, char **words, struct arguments *arguments, struct error *error)
{
    *arguments = (struct arguments){0};

    for (int word = optind, option;
         (option = getopt_long(count, words, "+:c:h", options, NULL)) != -1; word = optind) {
        switch (option) {
        case 'c':
            arguments->config_path = optarg;
            break;
        case 'k':
            arguments->check_config = true;
            break;
        case 'w':
            arguments->is_wanted = true;
            break;
        case 'f':
            arguments->fault_injection = true;
            break;
        case 'h':
            arguments->help = true;
            break;
        case 'v':
            arguments->version = true;
            break;
        case ':':
            return error_set(error, "%s needs a file", words[word]);
        default:
            return error_set(error, "unknown option '%s'", words[word]);
        }
    }

    /* `--check-config FILE` is what people try first. */
    if (arguments->check_config && arguments->config_path == NULL && optind < count) {
        arguments->config_path = words[optind++];
    }
    if (optind < count) {
        return error_set(error, "unexpected argument '%s'", words[optind]);
    }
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
