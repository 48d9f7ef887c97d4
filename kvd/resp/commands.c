/* The list of the commands that kvd answers by itself. */
#include "kvd/resp/commands.h"

const struct command_group own_command_groups[] = {
    {"transactions", transaction_commands},
    {"connection", connection_commands},
    {"connection", client_commands},
    {"connection", caching_commands},
    {"pubsub", subscription_commands},
    {"server", info_commands},
    {"server", config_commands},
    {"server", slowness_commands},
    {"server", failover_commands},
    {"server", help_commands},
    {"scripting", scripting_commands},
    {0},
};
