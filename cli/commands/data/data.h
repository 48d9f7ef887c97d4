/* The commands that read and write keys. */
#ifndef CLI_COMMANDS_DATA_DATA_H
#define CLI_COMMANDS_DATA_DATA_H

#include <jansson.h>

#include "cli/command.h"

#define TOKEN_HELP "a repeat with this token within ten minutes is applied once"
#define READ_HELP "strong (the default), quorum or stale"

/* Ends with NULL. */
extern const struct command *const data_commands[];

extern const struct command txn_command;
extern const struct command call_command;

/* A value from standard input. On failure it tells the user. */
bool data_read_input(const struct invocation *invocation, struct rv_bytes *value);

/* Sets "value", "version" and any "expiry_ms" from a key that was found. */
void data_describe_value(json_t *object, const struct rv_result *result);

#endif
