/* ringvote local up. */
#ifndef CLI_COMMANDS_LOCAL_UP_H
#define CLI_COMMANDS_LOCAL_UP_H

#include "cli/command.h"

extern const struct command local_up_command;

#endif
