/* ringvote cluster upgrade. */
#ifndef CLI_COMMANDS_CLUSTER_UPGRADE_H
#define CLI_COMMANDS_CLUSTER_UPGRADE_H

#include "cli/command.h"

extern const struct command upgrade_command;

#endif
