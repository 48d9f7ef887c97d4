/* The table of all commands, and the checks that every call passes before it runs or is queued. */
#ifndef KVD_RESP_COMMAND_TABLE_H
#define KVD_RESP_COMMAND_TABLE_H

#include "kvd/resp/command.h"

struct command_group {
    const char *name;               /* as COMMAND DOCS gives it */
    const struct command *commands; /* ends with one that has no name */
};

/* Ends with one that has no name. */
extern const struct command_group command_groups[];

/* One from each file in commands/. */
extern const struct command string_commands[], range_commands[], bit_commands[], key_commands[],
    expiry_commands[], keyspace_commands[], transaction_commands[], connection_commands[],
    info_commands[], help_commands[];

/* Fills an empty table, for the calls below. */
void command_table_build(struct table *table);

/* By its full name, in any case. NULL if there is none. */
const struct command *command_table_find(const struct table *table, Bytes name);

/* Sets the call's command from its arguments, and its error if the call is not to run: the command
 * is unknown, the number of arguments is wrong, or a key is too long. */
void command_table_admit(const struct table *table, struct call *call);

/* HELP, for any command that has subcommands. */
void answer_help(struct call *call, struct output *out);

#endif
