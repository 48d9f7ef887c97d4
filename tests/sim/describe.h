/* Messages as one line of text, for the trace. */
#ifndef SIM_DESCRIBE_H
#define SIM_DESCRIBE_H

#include "base/buffer.h"

/* Appends the fields of any protobuf-c structure that are not at their defaults. */
void describe_message(const void *message, struct buffer *text);

/* Appends the bytes in quotes, with escapes; long runs are cut. */
void describe_bytes(Bytes bytes, struct buffer *text);

#endif
