/* Finds the commands in a client's bytes: arrays of bulk strings, or inline lines.
 *
 * Measuring allocates nothing, so a length is refused before any memory is set aside for it. */
#ifndef KVD_RESP_PARSER_H
#define KVD_RESP_PARSER_H

#include "base/arena.h"
#include "base/error.h"
#include "base/limits.h"
#include "command/args.h"

#define LINE_MAX_BYTES (64 * KIB)

/* Enough for the largest MSET, with its framing. */
#define COMMAND_MAX_ARGS (2 * TRANSACTION_MAX_OPS + 1)
#define COMMAND_MAX_BYTES (TRANSACTION_MAX_BYTES + 4 * MIB)

/* How far the next command has been measured. Zero it to begin, and after each command. */
struct parser {
    size_t size_bytes;
    size_t arg_count;
    size_t args_measured;
};

enum parse_status {
    PARSE_INCOMPLETE,
    PARSE_COMPLETE, /* the command takes size_bytes */
    PARSE_BROKEN,
};

/* `input` starts at the command, and may only have grown since the last call. */
enum parse_status parser_measure(struct parser *self, Bytes input, struct error *error);

/* Copies the arguments of a complete command into the arena. A blank line or an empty array has
 * none. Fails on unbalanced quotes. */
bool parser_split(const struct parser *self, Bytes input, struct arena *arena, struct args *out,
                  struct error *error);

#endif
