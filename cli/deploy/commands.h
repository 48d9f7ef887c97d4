/* The commands that prepare a cluster for real machines. None of them calls a cluster. */
#ifndef CLI_DEPLOY_COMMANDS_H
#define CLI_DEPLOY_COMMANDS_H

#include "cli/command.h"

extern const struct command init_command;
extern const struct command cert_user_command;
extern const struct command cert_renew_command;

/* All of them. Ends with NULL. */
extern const struct command *const deploy_commands[];

#endif
