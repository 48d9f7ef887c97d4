/* ringvote local up. */
#ifndef CLI_LOCAL_UP_H
#define CLI_LOCAL_UP_H

#include "cli/command.h"

extern const struct command local_up_command;

#endif
