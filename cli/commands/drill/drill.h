/* ringvote local drill. */
#ifndef CLI_COMMANDS_DRILL_DRILL_H
#define CLI_COMMANDS_DRILL_DRILL_H

#include "cli/command.h"

extern const struct command drill_command;

#endif
