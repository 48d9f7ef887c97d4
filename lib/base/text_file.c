/* Reads text that a user wrote, line by line, however the editor saved it. */
#include "base/text_file.h"

#include <errno.h>

#include "base/buffer.h"
#include "base/memory.h"

enum encoding {
    ENCODING_UNKNOWN, /* nothing has been read yet */
    ENCODING_UTF8,
    ENCODING_UTF16_LITTLE,
    ENCODING_UTF16_BIG,
};

enum {
    HIGH_SURROGATE = 0xd800,
    LOW_SURROGATE = 0xdc00,
    SURROGATE_COUNT = 0x400,
    FIRST_PAIRED_CHARACTER = 0x10000,
    BROKEN_CHARACTER = EOF - 1,
};

struct text_file {
    FILE *stream;
    bool owns_stream;
    char *name;
    size_t max_line_bytes;
    enum encoding encoding;
    size_t line_number;
    bool after_cr; /* an LF that comes next belongs to the last line */
    struct buffer line;
};

struct text_file *text_file_of_stream(FILE *stream, const char *name, size_t max_line_bytes)
{
    struct text_file *self = memory_zeroed(1, sizeof(*self));

    self->stream = stream;
    self->name = memory_copy_text(name);
    self->max_line_bytes = max_line_bytes;
    return self;
}

struct text_file *text_file_open(const char *path, size_t max_line_bytes, struct error *error)
{
    FILE *stream = fopen(path, "rbe");

    if (stream == NULL) {
        error_set(error, "cannot read %s: %s", path, strerror(errno));
        return NULL;
    }

    struct text_file *self = text_file_of_stream(stream, path, max_line_bytes);
    self->owns_stream = true;
    return self;
}

void text_file_close(struct text_file *self)
{
    if (self == NULL) {
        return;
    }
    if (self->owns_stream) {
        fclose(self->stream);
    }
    buffer_release(&self->line);
    free(self->name);
    free(self);
}

size_t text_file_line_number(const struct text_file *self)
{
    return self->line_number;
}

static void append_byte(struct text_file *self, int byte)
{
    if (self->line.size == self->line.capacity) {
        buffer_reserve(&self->line, 1);
    }
    self->line.data[self->line.size++] = (uint8_t)byte;
}

/* Consumes the mark if it comes next. The bytes of a mark that breaks off are the line's own. */
static bool take_mark(struct text_file *self, const char *mark)
{
    if (self->line.size > 0) {
        return false;
    }
    for (; *mark != '\0'; mark++) {
        int byte = getc_unlocked(self->stream);

        if (byte != (uint8_t)*mark) {
            ungetc(byte, self->stream);
            return false;
        }
        append_byte(self, byte);
    }
    self->line.size = 0;
    return true;
}

static enum encoding detect_encoding(struct text_file *self)
{
    if (take_mark(self, "\xff\xfe")) {
        return ENCODING_UTF16_LITTLE;
    }
    if (take_mark(self, "\xfe\xff")) {
        return ENCODING_UTF16_BIG;
    }
    take_mark(self, "\xef\xbb\xbf");
    return ENCODING_UTF8;
}

static int read_utf16_unit(struct text_file *self)
{
    int first = getc_unlocked(self->stream);
    if (first == EOF) {
        return EOF;
    }

    int second = getc_unlocked(self->stream);
    if (second == EOF) {
        return BROKEN_CHARACTER;
    }
    return self->encoding == ENCODING_UTF16_BIG ? first << 8 | second : second << 8 | first;
}

static bool is_surrogate(int unit, int first_of_kind)
{
    return unit >= first_of_kind && unit < first_of_kind + SURROGATE_COUNT;
}

static int read_utf16_character(struct text_file *self)
{
    int unit = read_utf16_unit(self);

    if (!is_surrogate(unit, HIGH_SURROGATE)) {
        return is_surrogate(unit, LOW_SURROGATE) ? BROKEN_CHARACTER : unit;
    }

    int low = read_utf16_unit(self);
    if (!is_surrogate(low, LOW_SURROGATE)) {
        return BROKEN_CHARACTER;
    }
    return FIRST_PAIRED_CHARACTER + (unit - HIGH_SURROGATE) * SURROGATE_COUNT + low - LOW_SURROGATE;
}

static void append_as_utf8(struct text_file *self, int character)
{
    static const int lead_bits[] = {0x00, 0xc0, 0xe0, 0xf0};
    int followers = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);

    append_byte(self, lead_bits[followers] | character >> (6 * followers));
    while (followers-- > 0) {
        append_byte(self, 0x80 | (character >> (6 * followers) & 0x3f));
    }
}

/* Returns the character at which it stopped. */
static int read_to_line_end(struct text_file *self)
{
    bool is_utf8 = self->encoding == ENCODING_UTF8;

    for (;;) {
        int character = is_utf8 ? getc_unlocked(self->stream) : read_utf16_character(self);
        bool ends_crlf = self->after_cr && character == '\n';

        self->after_cr = character == '\r';
        if (ends_crlf) {
            continue;
        }
        if (character < 0 || character == '\n' || character == '\r' ||
            self->line.size > self->max_line_bytes) {
            return character;
        }
        if (is_utf8) {
            append_byte(self, character);
        } else {
            append_as_utf8(self, character);
        }
    }
}

static enum text_status fail(const struct text_file *self, struct error *error)
{
    error_wrap(error, "%s:%zu", self->name, self->line_number);
    return TEXT_FAILED;
}

enum text_status text_file_read_line(struct text_file *self, Bytes *line, struct error *error)
{
    self->line.size = 0;
    if (self->encoding == ENCODING_UNKNOWN) {
        self->encoding = detect_encoding(self);
    }

    int last = read_to_line_end(self);
    if (last == EOF && self->line.size == 0 && !ferror(self->stream)) {
        return TEXT_END;
    }
    self->line_number++;

    if (ferror(self->stream)) {
        error_set(error, "cannot read: %s", strerror(errno));
        return fail(self, error);
    }
    if (last == BROKEN_CHARACTER) {
        error_set(error, "the text starts as UTF-16, but a character here is broken");
        return fail(self, error);
    }
    if (self->line.size > self->max_line_bytes) {
        error_set(error, "the line is longer than the limit of %zu bytes", self->max_line_bytes);
        return fail(self, error);
    }

    *buffer_reserve(&self->line, 1) = '\0';
    *line = buffer_bytes(&self->line);
    return TEXT_LINE;
}

void text_plain_blanks(char *line)
{
    const char *quote = line + strcspn(line, "\"'");

    for (char *space = strstr(line, NO_BREAK_SPACE); space != NULL && space < quote;
         space = strstr(space, NO_BREAK_SPACE)) {
        memset(space, ' ', strlen(NO_BREAK_SPACE));
    }
}

const char *text_unquote(const char *value, struct arena *arena)
{
    size_t length = strlen(value);
    bool quoted = length >= 2 && strchr("\"'", value[0]) != NULL && value[length - 1] == value[0];

    return quoted ? arena_print(arena, "%.*s", (int)length - 2, value + 1)
                  : arena_print(arena, "%s", value);
}
