/* Reads one line of JSON Lines as a key with its value, or with a piece of its collection. */
#ifndef CLI_COMMANDS_BULK_JSON_LINE_H
#define CLI_COMMANDS_BULK_JSON_LINE_H

#include "base/buffer.h"
#include "base/error.h"
#include "base/limits.h"
#include "cli/commands/bulk/entry.h"

/* The largest key and value, with every byte written as \u00XX. */
#define JSON_LINE_MAX_BYTES (6 * (KEY_MAX_BYTES + VALUE_MAX_BYTES) + 4 * KIB)

/* Room for what was read last. A zeroed struct is ready. */
struct json_line {
    struct buffer key;
    struct buffer value;
};

bool json_line_is_blank(Bytes line);

/* The line is not blank. The entry is within the limits, and valid until the next call or until the
 * line is gone. A long value is decoded where it lies, so the line may be overwritten. */
bool json_line_parse(struct json_line *self, Bytes line, struct entry *entry, struct error *error);

void json_line_release(struct json_line *self);

#endif
