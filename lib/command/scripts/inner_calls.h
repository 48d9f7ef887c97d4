/* The commands that a script calls. They run on its transaction, and with its user's rights. */
#ifndef COMMAND_SCRIPTS_INNER_CALLS_H
#define COMMAND_SCRIPTS_INNER_CALLS_H

#include "command/scripts/script_run.h"

/* Returns the reply, which means nothing if the transaction is then in trouble. The arguments must
 * outlive the transaction. */
Bytes inner_call_run(const struct script_run *run, struct args args);

/* Whether the user may run it. Sets `error` if it is no valid call. */
bool inner_call_is_permitted(const struct script_run *run, struct args args, const char **error);

/* In a script, these take the place of the commands on all keys. */
extern const struct command inner_keyspace_commands[];

#endif
