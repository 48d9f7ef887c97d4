/* Splits a line into words as a shell does, but expands nothing. */
#include "cli/words.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/text_file.h"

enum {
    HEXADECIMAL = 16
};

/* A word is never longer than its source, so the output cannot overflow. */
struct splitter {
    const uint8_t *next;
    const uint8_t *end;
    uint8_t *out;
};

static bool accept(struct splitter *self, const char *text)
{
    bool matches = bytes_start_with(bytes_of(self->next, (size_t)(self->end - self->next)),
                                    bytes_of_text(text));

    self->next += matches ? strlen(text) : 0;
    return matches;
}

static bool next_is_one_of(const struct splitter *self, const char *characters)
{
    return self->next < self->end && *self->next != '\0' && strchr(characters, *self->next) != NULL;
}

/* What follows a backslash inside $'...'. */
static bool read_escape(struct splitter *self, struct error *error)
{
    static const char names[] = "nrt\\'\"";
    static const char meanings[] = "\n\r\t\\'\"";

    if (next_is_one_of(self, names)) {
        *self->out++ = (uint8_t)meanings[strchr(names, *self->next++) - names];
        return true;
    }
    if (!accept(self, "x") || self->end - self->next < 2 || !isxdigit(self->next[0]) ||
        !isxdigit(self->next[1])) {
        return error_set(error,
                         "inside $'...' the escapes are \\n \\r \\t \\\\ \\' \\\" and \\xHH");
    }

    const char digits[] = {(char)self->next[0], (char)self->next[1], '\0'};
    *self->out++ = (uint8_t)strtoul(digits, NULL, HEXADECIMAL);
    self->next += 2;
    return true;
}

static bool read_quoted(struct splitter *self, uint8_t quote, bool has_escapes, struct error *error)
{
    while (self->next < self->end) {
        uint8_t byte = *self->next++;
        if (byte == quote) {
            return true;
        }

        if (byte == '\\' && has_escapes) {
            if (!read_escape(self, error)) {
                return false;
            }
        } else if (byte == '\\' && quote == '"' && next_is_one_of(self, "\"\\$`")) {
            *self->out++ = *self->next++;
        } else {
            *self->out++ = byte;
        }
    }
    return error_set(error, "the quote %c is not closed on its line", quote);
}

/* Nearly every byte of a large value is, so this is asked first. */
static bool is_plain(uint8_t byte)
{
    return byte != '$' && byte != '\'' && byte != '"' && byte != '\\' &&
           byte != (uint8_t)NO_BREAK_SPACE[0];
}

static bool read_word(struct splitter *self, struct error *error)
{
    bool good = true;

    while (good && self->next < self->end && !isspace(*self->next)) {
        if (is_plain(*self->next)) {
            *self->out++ = *self->next++;
            continue;
        }

        if (accept(self, NO_BREAK_SPACE)) {
            good = error_set(error, "there is a no-break space (U+00A0) outside quotes: type a "
                                    "plain space there, or put it in quotes");
        } else if (accept(self, "$'")) {
            good = read_quoted(self, '\'', true, error);
        } else if (next_is_one_of(self, "'\"")) {
            good = read_quoted(self, *self->next++, false, error);
        } else if (accept(self, "\\") && self->next == self->end) {
            good = error_set(error, "the line ends with a backslash, but lines are not joined");
        } else {
            *self->out++ = *self->next++;
        }
    }
    return good;
}

bool words_split(Bytes line, struct words *words, struct arena *arena, struct error *error)
{
    words->count = 0;
    if (line.len == 0) {
        return true;
    }

    struct splitter splitter = {line.data, line.data + line.len, arena_allocate(arena, line.len)};
    while (splitter.next < splitter.end && *splitter.next != '#') {
        if (isspace(*splitter.next)) {
            splitter.next++;
            continue;
        }
        if (words->count == WORDS_MAX) {
            return error_set(error, "there are too many words: a value with spaces needs quotes");
        }

        const uint8_t *start = splitter.out;
        if (!read_word(&splitter, error)) {
            return false;
        }
        words->at[words->count++] = bytes_of(start, (size_t)(splitter.out - start));
    }
    return true;
}
