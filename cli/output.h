/* What the commands print: results on standard output, and messages on standard error. */
#ifndef CLI_OUTPUT_H
#define CLI_OUTPUT_H

#include <jansson.h>

#include "cli/command.h"

/* Prints "ringvote: ", the message and a newline on standard error, and returns `code`. */
__attribute__((format(printf, 2, 3))) enum exit_code complain(enum exit_code code,
                                                              const char *format, ...);

/* A user's bytes for a message: in quotes, with control characters escaped, and cut if long. */
const char *output_quote(Bytes bytes, struct arena *arena);

/* The same for a server's sentence: whole, and without the quotes. */
const char *output_line(Bytes bytes, struct arena *arena);

bool output_is_utf8(Bytes bytes);

/* Prints the bytes as they are. */
void output_bytes(Bytes bytes);

/* Prints the bytes with no tab or newline among them: as they are if they are plain text, and
 * otherwise as $'...' with the escapes that a shell and `ringvote txn` read. */
void output_field(Bytes bytes);

/* Prints the value on one line, and releases it. */
void output_json(json_t *value);

/* Sets the member `name` to a string, or `name`_base64 if the bytes are not UTF-8. */
void output_json_set_bytes(json_t *object, const char *name, Bytes bytes);

/* Flushes standard output. If any of it was lost, says so and turns EXIT_DONE into an error. */
enum exit_code output_finish(enum exit_code code);

#endif
