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

/* Whether the bytes beyond ASCII are characters that a terminal shows, and does not obey. */
static bool wide_characters_are_safe(Bytes bytes)
{
    for (size_t i = 0; i + 1 < bytes.len; i++) {
        if (bytes.data[i] == WIDE_CONTROL_LEAD && bytes.data[i + 1] < WIDE_CONTROL_LIMIT) {
            return false;
        }
    }

    json_t *string = string_of(bytes);
    bool is_text = string != NULL;
    json_decref(string);
    return is_text;
}

static void append_escaped(struct buffer *out, Bytes bytes)
{
    bool keep_wide = wide_characters_are_safe(bytes);

    for (size_t i = 0; i < bytes.len; i++) {
        uint8_t byte = bytes.data[i];
        if (byte == '"' || byte == '\\') {
            buffer_print(out, "\\%c", byte);
        } else if (byte == '\n') {
            buffer_print(out, "\\n");
        } else if (byte < ASCII_LIMIT ? isprint(byte) : keep_wide) {
            *buffer_extend(out, 1) = byte;
        } else {
            buffer_print(out, "\\x%02x", byte);
        }
    }
}

const char *output_quote(Bytes bytes, struct arena *arena)
{
    struct buffer text = {0};

    buffer_print(&text, "\"");
    append_escaped(&text, bytes_of(bytes.data, min_u64(bytes.len, QUOTED_MAX_BYTES)));
    buffer_print(&text, "\"%s", bytes.len > QUOTED_MAX_BYTES ? "..." : "");

    const char *quoted = arena_copy(arena, text.data, text.size + 1);
    buffer_release(&text);
    return quoted;
}

void output_bytes(Bytes bytes)
{
    if (bytes.len > 0) {
        fwrite(bytes.data, 1, bytes.len, stdout);
    }
}

void output_word(Bytes bytes)
{
    struct buffer text = {0};

    append_escaped(&text, bytes);
    bool plain = bytes.len > 0 && text.size == bytes.len && bytes.data[0] != '#' &&
                 memchr(bytes.data, ' ', bytes.len) == NULL &&
                 memchr(bytes.data, '\'', bytes.len) == NULL;

    fputs(plain ? "" : "\"", stdout);
    output_bytes(buffer_bytes(&text));
    fputs(plain ? "" : "\"", stdout);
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
