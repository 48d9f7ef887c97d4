/* A line for import: any bytes give an entry or an error of one line, what export prints is read
 * back, and a value that is read in pieces comes out as Jansson reads it whole. */
#include "base/checksum.h"
#include "cli/commands/bulk/json_line.h"
#include "cli/output.h"
#include "tests/fuzz/target.h"

/* Enough to be read in pieces. */
#define LONG_BYTES (260 * KIB)

enum {
    LONG_ODDS = 32
};

static void check_any_line(struct json_line *parser, Bytes line)
{
    struct entry entry;
    struct error error;

    if (json_line_parse(parser, line, &entry, &error)) {
        INVARIANT(entry.key.len <= KEY_MAX_BYTES && entry.expiry_ms >= 0);
    } else {
        INVARIANT(strpbrk(error.text, "\n\033") == NULL);
    }
}

static void check_round_trip(struct json_line *parser, Bytes input)
{
    Bytes key = bytes_of(input.data, min_u64(input.len / 2, KEY_MAX_BYTES));
    json_t *object = json_object();
    struct entry entry;
    struct error error;

    output_json_set_bytes(object, "key", key);
    output_json_set_bytes(object, "value", input);
    char *line = json_dumps(object, 0);
    INVARIANT(json_line_parse(parser, bytes_of_text(line), &entry, &error));
    INVARIANT(bytes_equal(entry.key, key) && bytes_equal(entry.value, input));
    free(line);
    json_decref(object);
}

static void check_long_value(struct json_line *parser, Bytes input)
{
    struct buffer line = {0};
    struct entry entry;
    struct error error;

    buffer_print(&line, "{\"key\": \"k\", \"value\": \"");
    while (line.size < LONG_BYTES) {
        buffer_append(&line, input);
    }
    buffer_print(&line, "\"}");

    json_t *whole = json_loadb((const char *)line.data, line.size, JSON_ALLOW_NUL, NULL);
    const json_t *value = json_object_get(whole, "value");
    if (json_line_parse(parser, buffer_bytes(&line), &entry, &error)) {
        INVARIANT(json_is_string(value));
        INVARIANT(bytes_equal(entry.value,
                              bytes_of(json_string_value(value), json_string_length(value))));
    } else {
        INVARIANT(whole == NULL || memchr(input.data, '"', input.len) != NULL);
    }
    json_decref(whole);
    buffer_release(&line);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct json_line parser = {0};

    if (!json_line_is_blank(input)) {
        check_any_line(&parser, arena_copy_bytes(arena, input));
    }
    check_round_trip(&parser, input);
    if (fuzz_take_byte(&input) == 'L' && input.len > 0 && hash_bytes(input, 0) % LONG_ODDS == 0) {
        check_long_value(&parser, input);
    }
    json_line_release(&parser);
}
