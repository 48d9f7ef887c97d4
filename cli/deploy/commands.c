/* The table of the commands that prepare a cluster for real machines. */
#include "cli/deploy/commands.h"

const struct command *const deploy_commands[] = {
    &init_command,
    &cert_user_command,
    &cert_renew_command,
    NULL,
};
