/* Finds the commands in a client's bytes. */
#include "kvd/resp/parser.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "types/number.h"

enum {
    LINE_END_BYTES = 2,
    HEX_ESCAPE_BYTES = 4,
    HEX_BASE = 16,
};

/* A line such as "*3" or "$5". */
struct header {
    size_t end;
    bool is_number;
    int64_t number;
};

/* Returns false if the line has not all arrived. */
static bool read_header(Bytes input, size_t start, struct header *out)
{
    const uint8_t *line = input.data + start;
    const uint8_t *end = memchr(line, '\r', input.len - start);

    if (end == NULL || end + 1 == input.data + input.len) {
        return false;
    }
    out->end = (size_t)(end - input.data) + LINE_END_BYTES;
    out->is_number = end > line && number_parse_integer(
                                       bytes_of(line + 1, (size_t)(end - line) - 1), &out->number);
    return true;
}

static enum parse_status broken(struct error *error, const char *why)
{
    error_set(error, "%s", why);
    return PARSE_BROKEN;
}

static enum parse_status await_line(size_t bytes_so_far, const char *too_long, struct error *error)
{
    return bytes_so_far > LINE_MAX_BYTES ? broken(error, too_long) : PARSE_INCOMPLETE;
}

static enum parse_status measure_line(struct parser *self, Bytes input, struct error *error)
{
    const uint8_t *end = memchr(input.data, '\n', min_u64(input.len, LINE_MAX_BYTES + 1));

    if (end == NULL) {
        return await_line(input.len, "too big inline request", error);
    }
    self->size_bytes = (size_t)(end - input.data) + 1;
    return PARSE_COMPLETE;
}

static enum parse_status measure_count(struct parser *self, Bytes input, struct error *error)
{
    struct header header;

    if (!read_header(input, 0, &header)) {
        return await_line(input.len, "too big mbulk count string", error);
    }
    if (!header.is_number || header.number > INT32_MAX) {
        return broken(error, "invalid multibulk length");
    }
    if (header.number > COMMAND_MAX_ARGS) {
        error_set(error,
                  "invalid multibulk length: the limit is %d arguments, so send several commands",
                  COMMAND_MAX_ARGS - 1);
        return PARSE_BROKEN;
    }
    self->size_bytes = header.end;
    self->arg_count = header.number > 0 ? (size_t)header.number : 0;
    return PARSE_COMPLETE;
}

static enum parse_status measure_arg(struct parser *self, Bytes input, struct error *error)
{
    size_t start = self->size_bytes;
    struct header header;

    if (!read_header(input, start, &header)) {
        return await_line(input.len - start, "too big bulk count string", error);
    }
    if (input.data[start] != '$') {
        error_set(error, "expected '$', got '%c'", input.data[start]);
        return PARSE_BROKEN;
    }
    if (!header.is_number || header.number < 0 || (uint64_t)header.number > VALUE_MAX_BYTES) {
        return broken(error, "invalid bulk length");
    }

    size_t end = header.end + (size_t)header.number + LINE_END_BYTES;
    if (end > COMMAND_MAX_BYTES) {
        error_set(error, "the command is past the limit of %" PRIu64 " MiB",
                  TRANSACTION_MAX_BYTES / MIB);
        return PARSE_BROKEN;
    }
    if (end > input.len) {
        return PARSE_INCOMPLETE;
    }
    self->size_bytes = end;
    self->args_measured++;
    return PARSE_COMPLETE;
}

enum parse_status parser_measure(struct parser *self, Bytes input, struct error *error)
{
    if (input.len == 0) {
        return PARSE_INCOMPLETE;
    }
    if (input.data[0] != '*') {
        return measure_line(self, input, error);
    }

    enum parse_status status =
        self->size_bytes == 0 ? measure_count(self, input, error) : PARSE_COMPLETE;
    while (status == PARSE_COMPLETE && self->args_measured < self->arg_count) {
        status = measure_arg(self, input, error);
    }
    return status;
}

static void split_array(Bytes command, size_t count, struct arena *arena, struct args *out)
{
    struct header header = {0};

    *out = (struct args){arena_allocate(arena, count * sizeof(*out->at)), count};
    read_header(command, 0, &header);
    for (size_t i = 0, start = header.end; i < count; i++) {
        read_header(command, start, &header);
        out->at[i] = bytes_of(command.data + header.end, (size_t)header.number);
        start = header.end + out->at[i].len + LINE_END_BYTES;
    }
}

/* Reads one character between quotes, or the escape for one. Returns how many bytes that took. */
static size_t read_quoted(Bytes rest, uint8_t quote, uint8_t *out)
{
    static const char letters[] = "nrtba";
    static const char controls[] = "\n\r\t\b\a";
    const uint8_t *at = rest.data;

    if (at[0] != '\\' || rest.len < 2 || (quote == '\'' && at[1] != quote)) {
        *out = at[0];
        return 1;
    }
    if (rest.len >= HEX_ESCAPE_BYTES && at[1] == 'x' && isxdigit(at[2]) && isxdigit(at[3])) {
        const char digits[] = {(char)at[2], (char)at[3], '\0'};
        *out = (uint8_t)strtoul(digits, NULL, HEX_BASE);
        return HEX_ESCAPE_BYTES;
    }

    const char *letter = memchr(letters, at[1], sizeof(letters) - 1);
    *out = letter != NULL ? (uint8_t)controls[letter - letters] : at[1];
    return 2;
}

/* Unquotes in place the word at `*position`, and moves past it. The line ends in a newline. */
static bool read_word(Bytes line, size_t *position, Bytes *word)
{
    size_t at = *position;

    *word = bytes_of(line.data + at, 0);
    while (!isspace(line.data[at]) && line.data[at] != '"' && line.data[at] != '\'') {
        word->data[word->len++] = line.data[at++];
    }

    if (!isspace(line.data[at])) {
        uint8_t quote = line.data[at++];
        while (at < line.len && line.data[at] != quote) {
            Bytes rest = bytes_of(line.data + at, line.len - at);
            at += read_quoted(rest, quote, &word->data[word->len++]);
        }
        if (++at >= line.len || !isspace(line.data[at])) {
            return false;
        }
    }
    *position = at;
    return true;
}

static bool split_line(Bytes line, struct arena *arena, struct args *out, struct error *error)
{
    *out = (struct args){0};

    for (size_t position = 0; position < line.len; position++) {
        Bytes word;
        if (isspace(line.data[position])) {
            continue;
        }
        if (!read_word(line, &position, &word)) {
            return error_set(error, "unbalanced quotes in request");
        }
        ARENA_APPEND(arena, out->at, out->count, word);
    }
    return true;
}

bool parser_split(const struct parser *self, Bytes input, struct arena *arena, struct args *out,
                  struct error *error)
{
    Bytes command = arena_copy_bytes(arena, bytes_of(input.data, self->size_bytes));

    if (command.data[0] != '*') {
        return split_line(command, arena, out, error);
    }
    split_array(command, self->arg_count, arena, out);
    return true;
}
