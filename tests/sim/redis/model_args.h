/* The arguments of the model's commands. */
#ifndef SIM_REDIS_MODEL_ARGS_H
#define SIM_REDIS_MODEL_ARGS_H

#include "base/arena.h"
#include "base/buffer.h"

/* A command as it was sent. Its name is first; that and its options are in capitals. */
struct model_args {
    Bytes *at;
    size_t count;
};

/* Splits the text at its spaces, into copies that end with a NUL. */
struct model_args model_args_of(const char *text, struct arena *arena);

bool model_args_are(struct model_args args, const char *name);
void model_args_describe(struct model_args args, struct buffer *line);

/* Its position from `first` on; 0 if it is not there. */
size_t model_find_option(struct model_args args, size_t first, const char *word);

/* Redis takes a number only as it would print it. */
bool model_parse_integer(Bytes text, int64_t *number);

/* The argument must be an integer. */
int64_t model_integer_at(struct model_args args, size_t position);

/* Whether the key matches a pattern of KEYS. Both come from model_args_of(). */
bool model_key_matches(Bytes pattern, Bytes key);

#endif
