/* What the commands print: results on standard output, and messages on standard error. */
#include "cli/output.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/evp.h>
#include <stdarg.h>

#include "base/buffer.h"
#include "base/memory.h"
#include "base/units.h"

enum {
    QUOTED_MAX_BYTES = 64,
    MEMBER_NAME_BYTES = 64,
    ASCII_LIMIT = 0x80,

    /* In UTF-8, the control characters U+0080 to U+009F are this byte and one below the limit. */
    WIDE_CONTROL_LEAD = 0xc2,
    WIDE_CONTROL_LIMIT = 0xa0,
};

enum exit_code complain(enum exit_code code, const char *format, ...)
{
    va_list arguments;

    fflush(stdout);
    va_start(arguments, format);
    fputs("ringvote: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return code;
}

/* NULL unless the bytes are UTF-8. */
static json_t *string_of(Bytes bytes)
{
    return json_stringn(bytes.len > 0 ? (const char *)bytes.data : "", bytes.len);
}

bool output_is_utf8(Bytes bytes)
{
    json_t *string = string_of(bytes);

    json_decref(string);
    return string != NULL;
}

/* Whether the bytes beyond ASCII are characters that a terminal shows, and does not obey. */
static bool wide_characters_are_safe(Bytes bytes)
{
    for (size_t i = 0; i + 1 < bytes.len; i++) {
        if (bytes.data[i] == WIDE_CONTROL_LEAD && bytes.data[i + 1] < WIDE_CONTROL_LIMIT) {
            return false;
        }
    }

    return output_is_utf8(bytes);
}

static bool is_shown(uint8_t byte, bool wide_is_safe)
{
    return byte < ASCII_LIMIT ? isprint(byte) : wide_is_safe;
}

static void append_escaped(struct buffer *out, Bytes bytes, uint8_t quote)
{
    static const char digits[] = "0123456789abcdef";
    bool wide_is_safe = wide_characters_are_safe(bytes);

    for (size_t i = 0; i < bytes.len; i++) {
        uint8_t byte = bytes.data[i];
        if (byte == quote || byte == '\\') {
            buffer_print(out, "\\%c", byte);
        } else if (byte == '\n' || byte == '\t') {
            buffer_print(out, "\\%c", byte == '\n' ? 'n' : 't');
        } else if (is_shown(byte, wide_is_safe)) {
            *buffer_extend(out, 1) = byte;
        } else {
            const char escape[] = {'\\', 'x', digits[byte >> 4], digits[byte & 0xf]};
            buffer_append(out, bytes_of(escape, sizeof(escape)));
        }
    }
}

const char *output_quote(Bytes bytes, struct arena *arena)
{
    struct buffer text = {0};

    buffer_print(&text, "\"");
    append_escaped(&text, bytes_of(bytes.data, min_u64(bytes.len, QUOTED_MAX_BYTES)), '"');
    buffer_print(&text, "\"%s", bytes.len > QUOTED_MAX_BYTES ? "..." : "");

    const char *quoted = arena_copy(arena, text.data, text.size + 1);
    buffer_release(&text);
    return quoted;
}

const char *output_line(Bytes bytes, struct arena *arena)
{
    struct buffer text = {0};

    append_escaped(&text, bytes, '\\');
    *buffer_extend(&text, 1) = '\0';

    const char *line = arena_copy(arena, text.data, text.size);
    buffer_release(&text);
    return line;
}

void output_bytes(Bytes bytes)
{
    if (bytes.len > 0) {
        fwrite(bytes.data, 1, bytes.len, stdout);
    }
}

static bool is_plain(Bytes bytes)
{
    bool wide_is_safe = wide_characters_are_safe(bytes);

    for (size_t i = 0; i < bytes.len; i++) {
        if (!is_shown(bytes.data[i], wide_is_safe)) {
            return false;
        }
    }
    return !bytes_start_with(bytes, bytes_of_text("$'"));
}

void output_field(Bytes bytes)
{
    if (is_plain(bytes)) {
        output_bytes(bytes);
        return;
    }

    struct buffer text = {0};
    buffer_print(&text, "$'");
    append_escaped(&text, bytes, '\'');
    buffer_print(&text, "'");
    output_bytes(buffer_bytes(&text));
    buffer_release(&text);
}

void output_json(json_t *value)
{
    json_dumpf(value, stdout, JSON_ENCODE_ANY);
    putchar('\n');
    json_decref(value);
}

void output_json_set_bytes(json_t *object, const char *name, Bytes bytes)
{
    json_t *string = string_of(bytes);
    if (string != NULL) {
        json_object_set_new(object, name, string);
        return;
    }

    char encoded_name[MEMBER_NAME_BYTES];
    snprintf(encoded_name, sizeof(encoded_name), "%s_base64", name);

    uint8_t *encoded = memory_allocate((bytes.len + 2) / 3 * 4 + 1);
    int length = EVP_EncodeBlock(encoded, bytes.data, (int)bytes.len);
    json_object_set_new(object, encoded_name, string_of(bytes_of(encoded, (size_t)length)));
    free(encoded);
}

enum exit_code output_finish(enum exit_code code)
{
    errno = 0;
    if (fflush(stdout) == 0 && !ferror(stdout)) {
        return code;
    }
    return complain(code == EXIT_DONE ? EXIT_USAGE : code, "cannot write to standard output: %s.",
                    errno != 0 ? strerror(errno) : "it is closed or full");
}
