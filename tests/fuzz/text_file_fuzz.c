/* Text files: lines keep to their limit, and text reads the same in each encoding and with either
 * line ending. */
#include "base/text_file.h"
#include "tests/fuzz/target.h"

enum {
    LINE_BYTES = 40
};

/* The lines, each with a newline, and then how the file ended. */
static Bytes read_all(Bytes contents, struct arena *arena)
{
    struct buffer lines = {0};
    struct error error;
    struct text_file *file =
        text_file_open(fuzz_write_file("text", contents, arena), LINE_BYTES, &error);
    enum text_status status;
    Bytes line;

    while ((status = text_file_read_line(file, &line, &error)) == TEXT_LINE) {
        INVARIANT(line.len <= LINE_BYTES && line.data[line.len] == '\0');
        INVARIANT(memchr(line.data, '\n', line.len) == NULL);
        buffer_append(&lines, line);
        buffer_print(&lines, "\n");
    }
    buffer_print(&lines, "%d", status);
    text_file_close(file);

    Bytes all = arena_copy_bytes(arena, buffer_bytes(&lines));
    buffer_release(&lines);
    return all;
}

/* Each byte stands for the character of that number. NUL and CR, which are no text, are left out.
 */
static void encode(Bytes input, struct buffer *utf8, struct buffer *utf16_crlf)
{
    buffer_print(utf8, "\xef\xbb\xbf");
    buffer_print(utf16_crlf, "\xff\xfe");

    for (size_t i = 0; i < input.len; i++) {
        int character = input.data[i];

        if (character == '\0' || character == '\r') {
            continue;
        }
        if (character == '\n') {
            buffer_print(utf16_crlf, "\r%c", 0);
        }
        buffer_print(utf16_crlf, "%c%c", character, 0);

        if (character < 0x80) {
            buffer_print(utf8, "%c", character);
        } else {
            buffer_print(utf8, "%c%c", 0xc0 | character >> 6, 0x80 | (character & 0x3f));
        }
    }
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct buffer utf8 = {0};
    struct buffer utf16_crlf = {0};

    read_all(input, arena);
    encode(input, &utf8, &utf16_crlf);
    INVARIANT(bytes_equal(read_all(buffer_bytes(&utf8), arena),
                          read_all(buffer_bytes(&utf16_crlf), arena)));
    buffer_release(&utf8);
    buffer_release(&utf16_crlf);
}
