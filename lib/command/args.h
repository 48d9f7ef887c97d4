/* The arguments of a command, and the form in which they travel between daemons. */
#ifndef COMMAND_ARGS_H
#define COMMAND_ARGS_H

#include "base/arena.h"
#include "base/buffer.h"

struct args {
    Bytes *at; /* the command's name comes first */
    size_t count;
};

/* Whether an argument is this word, in any case. */
bool arg_is(Bytes arg, const char *word);

/* Each argument as its length, in 4 bytes, and its bytes. */
Bytes args_pack(struct args self, struct arena *arena);

/* Adds one argument in that form. */
void args_append(struct buffer *packed, Bytes arg);

/* The arguments point into `packed`. False if it is malformed or has none. */
bool args_unpack(Bytes packed, struct arena *arena, struct args *out);

#endif
