/* The commands that kvd answers by itself, and the errors that only kvd gives. */
#ifndef KVD_RESP_COMMANDS_H
#define KVD_RESP_COMMANDS_H

#include "kvd/resp/client.h"

#define ERROR_NOT_JOINED "UNAVAILABLE nothing was written: this node has not joined a cluster yet"
#define ERROR_TRANSACTION_TOO_LARGE \
    "ERR the transaction is past the limit of 100000 operations or 64 MiB"

/* One from each file in commands/. */
extern const struct command transaction_commands[], connection_commands[], info_commands[],
    caching_commands[], config_commands[], subscription_commands[], failover_commands[],
    help_commands[], client_commands[], slowness_commands[], scripting_commands[];
extern const struct command_group own_command_groups[];

/* The first returns false after setting the error. An empty name is none. */
bool check_client_name(struct call *call, Bytes name);
void set_client_name(struct call *call, Bytes name);

/* The database that the client will have once this admitted call has run. */
uint32_t database_after(const struct call *call);

/* Returns false after setting the error, if the call names a channel that is not the user's. */
bool check_channels(const User *user, struct call *call);

/* A client of RESP2 that has subscriptions may run only a few commands. The second sets the error.
 */
bool is_in_subscribed_mode(const struct resp_client *client);
void check_subscribed_mode(struct call *call);

/* HELP, for any command that has subcommands. */
void run_help(struct call *call, struct reply *reply);

#endif
