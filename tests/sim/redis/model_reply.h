/* A Redis reply as a tree: one that kvd sent, or one that the model expects. */
#ifndef SIM_REDIS_MODEL_REPLY_H
#define SIM_REDIS_MODEL_REPLY_H

#include "base/arena.h"
#include "base/buffer.h"

enum model_reply_type {
    MODEL_STATUS,
    MODEL_ERROR,
    MODEL_INTEGER,
    MODEL_BULK,
    MODEL_NULL,
    MODEL_ARRAY,
    MODEL_NULL_ARRAY,
    MODEL_LIMIT_ERROR, /* only expected: any error that names a limit */
};

struct model_reply {
    enum model_reply_type type;
    Bytes text;
    int64_t number;
    int64_t number_max; /* an expected integer may be anything from `number` to this */
    struct model_reply *items;
    size_t count;
    bool unordered; /* an expected array whose items may come in any order */
};

struct model_reply model_status(const char *text);
struct model_reply model_error(const char *text);
struct model_reply model_integer(int64_t number);
struct model_reply model_bulk(Bytes text);
struct model_reply model_null(void);
struct model_reply model_wrong_type(void);

enum model_reading {
    MODEL_READ,
    MODEL_INCOMPLETE,
    MODEL_NOT_RESP,
};

/* If a whole RESP2 reply starts `input`, copies it into the arena and moves `input` past it. */
enum model_reading model_reply_read(Bytes *input, struct model_reply *reply, struct arena *arena);

bool model_reply_matches(const struct model_reply *expected, const struct model_reply *actual);

/* Whether it is an error with these words anywhere in it. */
bool model_reply_says(const struct model_reply *self, const char *words);
bool model_reply_names_limit(const struct model_reply *self);

/* The bytes of all its bulk strings, and `overhead` for each part. */
size_t model_reply_size(const struct model_reply *self, size_t overhead);

/* Both append to one line, and cut long strings short. */
void model_reply_describe(const struct model_reply *self, struct buffer *line);
void model_describe_text(Bytes text, struct buffer *line);

#endif
