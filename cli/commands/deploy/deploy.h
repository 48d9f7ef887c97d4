/* The commands that prepare a cluster for real machines. None of them calls a cluster. */
#ifndef CLI_COMMANDS_DEPLOY_DEPLOY_H
#define CLI_COMMANDS_DEPLOY_DEPLOY_H

#include "cli/command.h"

extern const struct command init_command;
extern const struct command cert_show_command;
extern const struct command cert_user_command;
extern const struct command cert_renew_command;
extern const struct command cert_ca_add_command;
extern const struct command cert_ca_switch_command;
extern const struct command cert_ca_drop_command;
extern const struct command profile_install_command;
extern const struct command profile_use_command;
extern const struct command profile_list_command;
extern const struct command profile_show_command;

/* All of them. Ends with NULL. */
extern const struct command *const deploy_commands[];

#endif
