/* Reads a line of JSON Lines that holds a piece of a collection, as types/entry_json.h prints it.
 */
#ifndef CLI_COMMANDS_BULK_JSON_PIECE_H
#define CLI_COMMANDS_BULK_JSON_PIECE_H

#include "cli/commands/bulk/entry.h"
#include "cli/commands/bulk/json_fields.h"

/* Whether it means to be one. */
bool json_is_piece(json_t *object);

/* The entry's key and value lie in the buffers. */
bool json_piece_read(json_t *object, struct buffer *key, struct buffer *value, struct entry *entry,
                     struct error *error);

#endif
