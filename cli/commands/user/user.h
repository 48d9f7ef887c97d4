/* The commands on users. */
#ifndef CLI_COMMANDS_USER_USER_H
#define CLI_COMMANDS_USER_USER_H

#include "cli/command.h"

extern const struct command *const user_commands[];

#endif
