/* Reads one line of JSON Lines as a key with its value.
 *
 * Jansson holds a string twice while it reads it. So a long value is cut out of its line, and given
 * to Jansson in pieces. */
#include "cli/commands/bulk/json_line.h"

#include <ctype.h>
#include <inttypes.h>
#include <jansson.h>
#include <strings.h>

#include "base/memory.h"
#include "cli/commands/bulk/json_fields.h"
#include "cli/commands/bulk/json_piece.h"

#define SHORT_LINE_MAX_BYTES (256 * KIB)
#define PIECE_BYTES (64 * KIB)
#define ELEMENTS_FIELD "\"elements\":"

/* Stands in for the string that was cut out. No field of a string's line takes an array. */
#define STAND_IN "[]"

enum {
    UNICODE_ESCAPE_BYTES = sizeof("\\u0000") - 1,
    CONTINUATION_MASK = 0xc0,
    CONTINUATION_BITS = 0x80,
};

enum field {
    FIELD_KEY,
    FIELD_KEY_BASE64,
    FIELD_VALUE,
    FIELD_VALUE_BASE64,
    FIELD_EXPIRY,
    FIELD_VERSION, /* ignored, so that what `get --json` prints can be imported */
    FIELD_DATABASE,
    FIELD_COUNT,
};

static const char *const field_names[FIELD_COUNT + 1] = {
    "key", "key_base64", "value", "value_base64", "expiry_ms", "version", "db",
};

void json_line_release(struct json_line *self)
{
    buffer_release(&self->key);
    buffer_release(&self->value);
}

bool json_line_is_blank(Bytes line)
{
    for (size_t i = 0; i < line.len; i++) {
        if (line.data[i] != ' ' && line.data[i] != '\t') {
            return false;
        }
    }
    return true;
}

/* NULL on failure. Jansson quotes the input, which may hold anything. */
static json_t *load(Bytes text, struct error *error)
{
    json_error_t problem;
    json_t *value = json_loadb((const char *)text.data, text.len,
                               JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES, &problem);

    if (value == NULL && json_error_code(&problem) == json_error_invalid_utf8) {
        error_set(error, "it is not UTF-8: save the file as UTF-8, and put other bytes in "
                         "\"key_base64\" or \"value_base64\"");
    } else if (value == NULL) {
        for (char *each = problem.text; *each != '\0'; each++) {
            *each = isprint((unsigned char)*each) ? *each : '?';
        }
        error_set(error, "it is not one JSON object on one line (%s)", problem.text);
    }
    return value;
}

/* What is between the quotes of the longest string. */
static Bytes longest_string(Bytes line)
{
    Bytes longest = bytes_of(NULL, 0);
    size_t start = 0; /* 0 outside a string */

    for (size_t i = 0; i < line.len; i++) {
        if (line.data[i] == '\\') {
            i++;
        } else if (line.data[i] == '"' && start == 0) {
            start = i + 1;
        } else if (line.data[i] == '"') {
            longest = i - start > longest.len ? bytes_of(line.data + start, i - start) : longest;
            start = 0;
        }
    }
    return longest;
}

/* Whether `rest` starts in the middle of a character: with a later byte of one, or with the second
 * half of a surrogate pair. */
static bool continues_character(Bytes rest)
{
    const char *text = (const char *)rest.data;

    return (rest.data[0] & CONTINUATION_MASK) == CONTINUATION_BITS ||
           (rest.len >= UNICODE_ESCAPE_BYTES && strncasecmp(text, "\\ud", strlen("\\ud")) == 0 &&
            tolower(rest.data[strlen("\\ud")]) >= 'c');
}

static size_t piece_length(Bytes rest)
{
    size_t length = 0;

    while (length < rest.len && length < 2 * PIECE_BYTES &&
           (length < PIECE_BYTES ||
            continues_character(bytes_of(rest.data + length, rest.len - length)))) {
        if (rest.data[length] != '\\') {
            length++;
        } else {
            length +=
                length + 1 < rest.len && rest.data[length + 1] == 'u' ? UNICODE_ESCAPE_BYTES : 2;
        }
    }
    return min_u64(length, rest.len);
}

/* Whether a string's text is its own meaning, as that of base64 is. */
static bool is_plain(Bytes text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < ' ' || text.data[i] > '~' || text.data[i] == '\\') {
            return false;
        }
    }
    return true;
}

/* No character is longer than its escape, so what is written stays behind what is read. */
static bool unescape_in_place(Bytes *string, struct error *error)
{
    struct buffer quoted = {0};
    uint8_t *end = string->data;
    bool is_valid = true;

    for (size_t done = 0; is_valid && done < string->len;) {
        size_t length = piece_length(bytes_of(string->data + done, string->len - done));

        quoted.size = 0;
        buffer_print(&quoted, "\"");
        buffer_append(&quoted, bytes_of(string->data + done, length));
        buffer_print(&quoted, "\"");
        done += length;

        json_t *piece = load(buffer_bytes(&quoted), error);
        is_valid = piece != NULL;
        end = bytes_write(end, bytes_of(json_string_value(piece), json_string_length(piece)));
        json_decref(piece);
    }
    string->len = (size_t)(end - string->data);
    buffer_release(&quoted);
    return is_valid;
}

/* Sets `long_string` to the text that STAND_IN stands for. */
static json_t *load_long(Bytes line, Bytes *long_string, struct error *error)
{
    *long_string = longest_string(line);
    if (long_string->len < SHORT_LINE_MAX_BYTES / 2 ||
        line.len - long_string->len > SHORT_LINE_MAX_BYTES) {
        error_set(error, "it is not one JSON object with one key and its value");
        return NULL;
    }

    size_t before = (size_t)(long_string->data - line.data) - 1;
    size_t after = before + long_string->len + 2;
    struct buffer rest = {0};
    buffer_append(&rest, bytes_of(line.data, before));
    buffer_append(&rest, bytes_of_text(STAND_IN));
    buffer_append(&rest, bytes_of(line.data + after, line.len - after));

    bool is_decoded = is_plain(*long_string) || unescape_in_place(long_string, error);
    json_t *value = is_decoded ? load(buffer_bytes(&rest), error) : NULL;
    buffer_release(&rest);
    return value;
}

static bool read_numbers(const struct json_fields *fields, struct entry *entry, struct error *error)
{
    int64_t version = 0;

    return json_fields_database(fields, FIELD_DATABASE, &entry->database, error) &&
           json_fields_expiry(fields, FIELD_EXPIRY, &entry->expiry_ms, error) &&
           (fields->at[FIELD_VERSION] == NULL ||
            json_whole_number(fields->at[FIELD_VERSION], &version) ||
            error_set(error, "\"version\" is not a number"));
}

static bool check_limits(const struct entry *entry, struct error *error)
{
    if (entry->key.len > KEY_MAX_BYTES) {
        return error_set(error, "the key is past the limit of %" PRIu64 " KiB",
                         KEY_MAX_BYTES / KIB);
    }
    return entry->is_piece || entry->value.len <= VALUE_MAX_BYTES ||
           error_set(error, "the value is past the limit of %" PRIu64 " MiB",
                     VALUE_MAX_BYTES / MIB);
}

bool json_line_parse(struct json_line *self, Bytes line, struct entry *entry, struct error *error)
{
    Bytes long_string = bytes_of(NULL, 0);

    if (line.data[0] == '[') {
        return error_set(error, "it starts a JSON array; `jq -c '.[]'` turns one into JSON Lines");
    }

    /* Inside a string, the second quote would be escaped. */
    bool is_whole = line.len <= SHORT_LINE_MAX_BYTES ||
                    memmem(line.data, line.len, ELEMENTS_FIELD, strlen(ELEMENTS_FIELD)) != NULL;
    json_t *object = is_whole ? load(line, error) : load_long(line, &long_string, error);
    struct json_fields fields = {
        field_names, "a line has \"key\", \"value\" and perhaps \"expiry_ms\" and \"db\"", {0}};

    *entry = (struct entry){.key = long_string, .value = long_string};
    bool is_valid =
        object != NULL &&
        (json_is_piece(object)
             ? json_piece_read(object, &self->key, &self->value, entry, error)
             : json_fields_sort(&fields, object, error) &&
                   json_fields_bytes(&fields, FIELD_KEY, &self->key, &entry->key, error) &&
                   json_fields_bytes(&fields, FIELD_VALUE, &self->value, &entry->value, error) &&
                   read_numbers(&fields, entry, error)) &&
        check_limits(entry, error);
    json_decref(object);
    return is_valid;
}
