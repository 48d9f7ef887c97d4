/* ringvote verify. */
#ifndef CLI_COMMANDS_CLUSTER_VERIFY_H
#define CLI_COMMANDS_CLUSTER_VERIFY_H

#include "cli/command.h"

extern const struct command verify_command;

#endif
