/* The command that measures a cluster. */
#ifndef CLI_COMMANDS_BENCH_BENCH_H
#define CLI_COMMANDS_BENCH_BENCH_H

#include "cli/command.h"

extern const struct command *const bench_commands[];

#endif
