/* Asks for the users, and prints them. */
#ifndef CLI_COMMANDS_USER_USER_LIST_H
#define CLI_COMMANDS_USER_USER_LIST_H

#include "base/error.h"
#include "cli/command.h"
#include "proto/message.h"

extern const struct command user_list_command;

/* For administrators. With the secrets, the result is what USERS_RESTORE takes. NULL on failure. */
Access *user_list_ask(struct rv_client *client, bool with_secrets, struct arena *arena,
                      struct error *error);

#endif
