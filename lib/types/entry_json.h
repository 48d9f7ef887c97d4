/* Keys as the JSON Lines that `ringvote import` reads. */
#ifndef TYPES_ENTRY_JSON_H
#define TYPES_ENTRY_JSON_H

#include "proto/message.h"

/* A member of an object. If the bytes are not UTF-8, it is in base64 and its name says so. */
void entry_json_print_field(struct buffer *text, const char *name, Bytes bytes);

/* A piece of a collection, as one or more lines of moderate length. */
void entry_json_print_piece(struct buffer *text, Bytes key, const Collection *piece,
                            int64_t expiry_ms);

#endif
