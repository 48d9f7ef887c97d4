/* ringvote local add. */
#ifndef CLI_COMMANDS_LOCAL_ADD_H
#define CLI_COMMANDS_LOCAL_ADD_H

#include "cli/command.h"

extern const struct command local_add_command;

#endif
