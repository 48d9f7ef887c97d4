/* Keys as the JSON Lines that `ringvote import` reads. */
#ifndef TYPES_ENTRY_JSON_H
#define TYPES_ENTRY_JSON_H

#include "proto/message.h"

/* A member of an object. If the bytes are not UTF-8, it is in base64 and its name says so. */
void entry_json_print_field(struct buffer *text, const char *name, Bytes bytes);

/* The members that name a key: its own, after that of its database unless that is 0. */
void entry_json_print_key(struct buffer *text, uint32_t database, Bytes key);

/* A piece of a collection, as one or more lines of moderate length. */
void entry_json_print_piece(struct buffer *text, uint32_t database, Bytes key,
                            const Collection *piece, int64_t expiry_ms);

#endif
