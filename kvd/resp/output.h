/* Replies, written in RESP2 or RESP3. */
#ifndef KVD_RESP_OUTPUT_H
#define KVD_RESP_OUTPUT_H

#include "base/buffer.h"

struct output {
    struct buffer buffer;
    bool resp3;
};

void output_status(struct output *self, const char *text);

/* The text starts with a code, such as "ERR". Line breaks in it become spaces. */
void output_error(struct output *self, const char *text);

void output_integer(struct output *self, int64_t number);
void output_bulk(struct output *self, Bytes bytes);
void output_text(struct output *self, const char *text);

/* Text that is laid out for people, as INFO's is. */
void output_verbatim(struct output *self, Bytes text);

void output_null(struct output *self);
void output_null_array(struct output *self);

/* The elements follow: for a map, `count` names, each with its value. */
void output_array(struct output *self, size_t count);
void output_set(struct output *self, size_t count);
void output_map(struct output *self, size_t count);

#endif
