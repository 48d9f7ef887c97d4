/* The commands for a cluster on this machine. */
#ifndef CLI_LOCAL_COMMANDS_H
#define CLI_LOCAL_COMMANDS_H

#include "cli/command.h"

/* Ends with NULL. */
extern const struct command *const local_commands[];

#endif
