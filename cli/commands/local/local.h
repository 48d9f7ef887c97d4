/* The commands for a cluster on this machine. */
#ifndef CLI_COMMANDS_LOCAL_LOCAL_H
#define CLI_COMMANDS_LOCAL_LOCAL_H

#include "cli/command.h"

/* Ends with NULL. */
extern const struct command *const local_commands[];

#endif
