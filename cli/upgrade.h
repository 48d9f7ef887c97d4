/* ringvote cluster upgrade. */
#ifndef CLI_UPGRADE_H
#define CLI_UPGRADE_H

#include "cli/command.h"

extern const struct command upgrade_command;

#endif
