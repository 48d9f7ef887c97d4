/* The table of commands, and the checks that every call passes before it runs or is queued. */
#ifndef COMMAND_TABLE_H
#define COMMAND_TABLE_H

#include "command/command.h"

struct command_group {
    const char *name;               /* as COMMAND DOCS gives it */
    const struct command *commands; /* ends with one that has no name */
};

enum {
    COMMAND_GROUPS_MAX = 96,
    COMMAND_SLOTS = 4096,
};

/* A zeroed struct is empty. */
struct command_table {
    const struct command_group *groups[COMMAND_GROUPS_MAX + 1]; /* ends with NULL */
    const struct command *slots[COMMAND_SLOTS];
};

/* One from each file in handlers/. */
extern const struct command string_commands[], range_commands[], bit_commands[], key_commands[],
    sort_commands[], expiry_commands[], keyspace_commands[], hash_commands[], list_index_commands[],
    list_end_commands[], set_commands[], publish_commands[], zset_commands[], zset_range_commands[],
    zset_pop_commands[], zset_algebra_commands[], stream_commands[], stream_read_commands[],
    stream_group_commands[], stream_pending_commands[], stream_info_commands[], geo_commands[],
    geo_search_commands[], bitfield_commands[], hyperloglog_commands[], object_commands[];
extern const struct command script_commands[], function_commands[], memory_commands[];

/* The commands on keys, which any daemon can run. kvd adds its own to a copy. */
const struct command_table *command_table(void);

/* `groups` ends with one that has no name. */
void command_table_add(struct command_table *self, const struct command_group *groups);

/* By its full name, in any case. NULL if there is none. */
const struct command *command_table_find(const struct command_table *self, Bytes name);

/* Sets the call's command from its arguments, and its error if the call is not to run: the command
 * is unknown, the number of arguments is wrong, or a key is too long. */
void command_table_admit(const struct command_table *self, struct call *call);

#endif
