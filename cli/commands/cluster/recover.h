/* ringvote recover. */
#ifndef CLI_COMMANDS_CLUSTER_RECOVER_H
#define CLI_COMMANDS_CLUSTER_RECOVER_H

#include "cli/command.h"

extern const struct command recover_command;

#endif
