/* Renders replies in RESP2 or RESP3. */
#ifndef KVD_RESP_OUTPUT_H
#define KVD_RESP_OUTPUT_H

#include "base/buffer.h"

/* Appends a reply of command/reply.h. Line breaks in a status or an error become spaces. */
void output_reply(struct buffer *out, Bytes reply, bool resp3);

/* The same for a reply of one element. An error's text starts with a code, such as "ERR". */
void output_error(struct buffer *out, const char *text);
void output_array(struct buffer *out, size_t count);
void output_bulk(struct buffer *out, Bytes bytes);
void output_integer(struct buffer *out, int64_t number);
void output_null(struct buffer *out, bool resp3);

/* The start of a push with so many members, which in RESP2 is an array. */
void output_push(struct buffer *out, size_t count, bool resp3);

#endif
