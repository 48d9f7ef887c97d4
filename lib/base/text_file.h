/* Reads text that a user wrote, line by line, however the editor saved it: UTF-8 with or without a
 * byte order mark, or UTF-16 with one; and lines that end in LF, CRLF or CR. */
#ifndef BASE_TEXT_FILE_H
#define BASE_TEXT_FILE_H

#include <stdio.h>

#include "base/arena.h"
#include "base/error.h"

/* In UTF-8. It looks like a blank, and comes with text that is copied from a page. */
#define NO_BREAK_SPACE "\xc2\xa0"

struct text_file;

enum text_status {
    TEXT_LINE,
    TEXT_END,
    TEXT_FAILED,
};

/* Returns NULL if the file cannot be opened. A line of over `max_line_bytes` will be an error. */
struct text_file *text_file_open(const char *path, size_t max_line_bytes, struct error *error);

/* The stream stays the caller's. `name` stands for it in errors: "standard input". */
struct text_file *text_file_of_stream(FILE *stream, const char *name, size_t max_line_bytes);

/* Gives the next line without its ending. UTF-16 comes as UTF-8; other bytes come as they are, NUL
 * included. A NUL follows the line, which is valid until the next call. An error starts with
 * "NAME:LINE: ". */
enum text_status text_file_read_line(struct text_file *self, Bytes *line, struct error *error);

/* Of the line that was read last, from 1. */
size_t text_file_line_number(const struct text_file *self);

/* NULL is allowed. */
void text_file_close(struct text_file *self);

/* Turns each no-break space before the line's first quote into blanks. */
void text_plain_blanks(char *line);

/* A copy of a setting's value, without the quotes if it stands in a pair of them. */
const char *text_unquote(const char *value, struct arena *arena);

#endif
