/* A daemon's command line. */
#ifndef CONFIG_ARGUMENTS_H
#define CONFIG_ARGUMENTS_H

#include "base/error.h"

struct arguments {
    const char *config_path;
    bool check_config;
    bool is_wanted;
    bool fault_injection;
    bool help;
    bool version;
};

bool arguments_parse(int count, char **words, struct arguments *arguments, struct error *error);

void arguments_print_help(const char *daemon_name, const char *summary);

#endif
