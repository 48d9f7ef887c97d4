/* The text form of a transaction: one operation for each line or argument. */
#ifndef CLI_COMMANDS_DATA_SCRIPT_H
#define CLI_COMMANDS_DATA_SCRIPT_H

#include "base/text_file.h"
#include "client/ringvote.h"
#include "proto/message.h"

/* The longest value with every byte escaped, and room for the rest of its line. */
#define SCRIPT_LINE_MAX_BYTES (4 * VALUE_MAX_BYTES + 8 * KEY_MAX_BYTES)

/* Where an operation came from. */
struct script_step {
    const char *verb; /* "get", "check", ... */
    Bytes key;
    size_t line; /* or the argument's position; from 1 */
};

/* Start with `txn` and `arena` set, and the rest zeroed. */
struct script {
    struct rv_txn *txn;
    struct arena *arena;
    struct script_step *steps; /* one for each operation of the transaction */
    size_t step_count;
    size_t size_bytes;
};

/* Adds the line's operation, unless it is blank or a comment. The error does not name the line. */
bool script_add_line(struct script *self, Bytes line, size_t number, struct error *error);

/* Adds every line. An error starts with "NAME:LINE: ". */
bool script_add_file(struct script *self, struct text_file *file, const char *name,
                     struct error *error);

#endif
