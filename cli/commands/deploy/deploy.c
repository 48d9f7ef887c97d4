/* The table of the commands that prepare a cluster for real machines. */
#include "cli/commands/deploy/deploy.h"

const struct command *const deploy_commands[] = {
    &init_command,        &cert_show_command,      &cert_user_command,    &cert_renew_command,
    &cert_ca_add_command, &cert_ca_switch_command, &cert_ca_drop_command, &profile_install_command,
    &profile_use_command, &profile_list_command,   &profile_show_command, NULL,
};
