/* Users' text reads the same however it was saved. */
#include "base/buffer.h"
#include "base/text_file.h"
#include "tests/support/suite.h"

#define LITERAL(text) bytes_of(text, sizeof(text) - 1)

enum {
    LINE_LIMIT_BYTES = 8
};

/* `expected` has each line in brackets, and then the error if there is one. */
static void check_reads_as(Bytes contents, const char *expected)
{
    FILE *stream = fmemopen(contents.data, contents.len, "r");
    struct text_file *file = text_file_of_stream(stream, "input", LINE_LIMIT_BYTES);
    struct error error = {""};
    struct buffer read = {0};
    Bytes line;

    while (text_file_read_line(file, &line, &error) == TEXT_LINE) {
        buffer_print(&read, "[%s]", (const char *)line.data);
    }
    buffer_print(&read, "%s", error.text);
    ck_assert_str_eq((const char *)read.data, expected);

    buffer_release(&read);
    text_file_close(file);
    fclose(stream);
}

START_TEST(marks_encodings_and_line_endings_make_no_difference)
{
    const char *expected = "[\xc3\xa9][][\xf0\x9f\x98\x80]";

    check_reads_as(LITERAL("\xc3\xa9\n\n\xf0\x9f\x98\x80"), expected);
    check_reads_as(LITERAL("\xef\xbb\xbf\xc3\xa9\r\n\r\n\xf0\x9f\x98\x80\r\n"), expected);
    check_reads_as(LITERAL("\xc3\xa9\r\r\xf0\x9f\x98\x80\r"), expected);
    check_reads_as(LITERAL("\xff\xfe\xe9\0\r\0\n\0\n\0\x3d\xd8\x00\xde"), expected);
    check_reads_as(LITERAL("\xfe\xff\0\xe9\0\n\0\n\xd8\x3d\xde\x00\0\n"), expected);
}
END_TEST

START_TEST(bytes_that_only_begin_like_a_mark_are_kept)
{
    check_reads_as(LITERAL("\xef\xbb\x80\n"), "[\xef\xbb\x80]");
    check_reads_as(LITERAL("\xff"), "[\xff]");
}
END_TEST

START_TEST(a_line_past_the_limit_is_an_error_with_its_number)
{
    check_reads_as(LITERAL("12345678\r\n123456789\n"),
                   "[12345678]input:2: the line is longer than the limit of 8 bytes");
}
END_TEST

START_TEST(broken_utf16_is_an_error)
{
    const char *expected = "input:1: the text starts as UTF-16, but a character here is broken";

    check_reads_as(LITERAL("\xff\xfex"), expected);
    check_reads_as(LITERAL("\xff\xfe\x3d\xd8x\0"), expected);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, marks_encodings_and_line_endings_make_no_difference);
    tcase_add_test(tests, bytes_that_only_begin_like_a_mark_are_kept);
    tcase_add_test(tests, a_line_past_the_limit_is_an_error_with_its_number);
    tcase_add_test(tests, broken_utf16_is_an_error);
}
