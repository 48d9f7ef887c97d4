/* Reads one line of JSON Lines as a key with its value.
 *
 * Jansson holds a string twice while it reads it. So a long value is cut out of its line, and given
 * to Jansson in pieces. */
#include "cli/commands/bulk/json_line.h"

#include <ctype.h>
#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <openssl/evp.h>
#include <strings.h>

#include "base/memory.h"
#include "cli/output.h"
#include "types/number.h"

#define SHORT_LINE_MAX_BYTES (256 * KIB)
#define PIECE_BYTES (64 * KIB)
#define EXACT_REAL_LIMIT 0x1p53

/* Stands in for the string that was cut out. No field takes an array, so nothing passes for it. */
#define STAND_IN "[]"

enum {
    UNICODE_ESCAPE_BYTES = sizeof("\\u0000") - 1,
    CONTINUATION_MASK = 0xc0,
    CONTINUATION_BITS = 0x80,
    BASE64_GROUP = 4,
    BASE64_GROUP_BYTES = 3,
    BASE64_CHUNK = 1024,
};

enum field {
    FIELD_KEY,
    FIELD_KEY_BASE64,
    FIELD_VALUE,
    FIELD_VALUE_BASE64,
    FIELD_EXPIRY,
    FIELD_VERSION, /* ignored, so that what `get --json` prints can be imported */
    FIELD_COUNT,
};

static const char *const field_names[FIELD_COUNT] = {
    "key", "key_base64", "value", "value_base64", "expiry_ms", "version",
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

/* OpenSSL passes over much that is not base64, and counts the padding as zeros. */
static bool decode_base64_in_place(Bytes *text)
{
    size_t length = text->len;

    while (length > 0 && text->len - length < 2 && text->data[length - 1] == '=') {
        length--;
    }
    for (size_t i = 0; i < length; i++) {
        if (!isalnum(text->data[i]) && text->data[i] != '+' && text->data[i] != '/') {
            return false;
        }
    }
    if (text->len % BASE64_GROUP != 0) {
        return false;
    }

    for (size_t done = 0; done < text->len; done += BASE64_CHUNK) {
        uint8_t decoded[BASE64_CHUNK];
        int size = EVP_DecodeBlock(decoded, text->data + done,
                                   (int)min_u64(text->len - done, BASE64_CHUNK));
        memcpy(text->data + done / BASE64_GROUP * BASE64_GROUP_BYTES, decoded, (size_t)size);
    }
    text->len = length * BASE64_GROUP_BYTES / BASE64_GROUP;
    return true;
}

static bool refuse_field(Bytes name, struct error *error)
{
    struct arena *arena = arena_create();

    error_set(error,
              "the field %s is unknown or given twice; a line has \"key\", \"value\" and perhaps "
              "\"expiry_ms\"",
              output_quote(name, arena));
    arena_release(arena);
    return false;
}

/* A field that is null counts as absent. */
static bool sort_fields(json_t *object, const json_t **fields, struct error *error)
{
    const char *name;
    json_t *member;

    if (!json_is_object(object)) {
        return error_set(error,
                         "it is not a JSON object such as {\"key\": \"k\", \"value\": \"v\"}");
    }
    json_object_foreach(object, name, member)
    {
        size_t field = 0;
        while (field < FIELD_COUNT && strcasecmp(name, field_names[field]) != 0) {
            field++;
        }
        if (field == FIELD_COUNT || fields[field] != NULL) {
            return refuse_field(bytes_of_text(name), error);
        }
        fields[field] = json_is_null(member) ? NULL : member;
    }
    return true;
}

/* `plain` is FIELD_KEY or FIELD_VALUE. `*bytes` comes in as the string that was cut out, if any. */
static bool read_bytes(const json_t **fields, enum field plain, struct buffer *room, Bytes *bytes,
                       struct error *error)
{
    enum field field = fields[plain] != NULL ? plain : plain + 1;
    const json_t *member = fields[field];
    bool is_stand_in = bytes->data != NULL && json_is_array(member) && json_array_size(member) == 0;

    if (member == NULL || (field == plain && fields[plain + 1] != NULL)) {
        return error_set(error, "it must have one of \"%s\" and \"%s\"", field_names[plain],
                         field_names[plain + 1]);
    }

    room->size = 0;
    if (json_is_string(member)) {
        buffer_append(room, bytes_of(json_string_value(member), json_string_length(member)));
    } else if (json_is_integer(member) && field == plain) {
        buffer_print(room, "%" JSON_INTEGER_FORMAT, json_integer_value(member));
    } else if (!is_stand_in) {
        return error_set(error, "\"%s\" is not a string: put it in quotes", field_names[field]);
    }
    *bytes = is_stand_in ? *bytes : buffer_bytes(room);
    return field == plain || decode_base64_in_place(bytes) ||
           error_set(error, "\"%s\" is not base64 with its padding", field_names[field]);
}

/* Spreadsheets and data frames write a whole number with a point, or in quotes. */
static bool read_whole_number(const json_t *member, int64_t *number)
{
    double real = json_real_value(member);

    if (json_is_string(member)) {
        return number_parse_integer(bytes_of(json_string_value(member), json_string_length(member)),
                                    number);
    }
    if (json_is_real(member) && fabs(real) < EXACT_REAL_LIMIT && real == floor(real)) {
        *number = (int64_t)real;
        return true;
    }
    *number = json_integer_value(member);
    return json_is_integer(member);
}

static bool read_numbers(const json_t **fields, struct entry *entry, struct error *error)
{
    int64_t version = 0;

    if (fields[FIELD_EXPIRY] != NULL &&
        (!read_whole_number(fields[FIELD_EXPIRY], &entry->expiry_ms) || entry->expiry_ms < 0)) {
        return error_set(error, "\"expiry_ms\" is not a whole number of milliseconds since 1970");
    }
    return fields[FIELD_VERSION] == NULL || read_whole_number(fields[FIELD_VERSION], &version) ||
           error_set(error, "\"version\" is not a number");
}

static bool check_limits(const struct entry *entry, struct error *error)
{
    if (entry->key.len > KEY_MAX_BYTES) {
        return error_set(error, "the key is past the limit of %" PRIu64 " KiB",
                         KEY_MAX_BYTES / KIB);
    }
    return entry->value.len <= VALUE_MAX_BYTES ||
           error_set(error, "the value is past the limit of %" PRIu64 " MiB",
                     VALUE_MAX_BYTES / MIB);
}

bool json_line_parse(struct json_line *self, Bytes line, struct entry *entry, struct error *error)
{
    Bytes long_string = bytes_of(NULL, 0);

    if (line.data[0] == '[') {
        return error_set(error, "it starts a JSON array; `jq -c '.[]'` turns one into JSON Lines");
    }

    json_t *object =
        line.len > SHORT_LINE_MAX_BYTES ? load_long(line, &long_string, error) : load(line, error);
    const json_t *fields[FIELD_COUNT] = {0};

    *entry = (struct entry){.key = long_string, .value = long_string};
    bool is_valid = object != NULL && sort_fields(object, fields, error) &&
                    read_bytes(fields, FIELD_KEY, &self->key, &entry->key, error) &&
                    read_bytes(fields, FIELD_VALUE, &self->value, &entry->value, error) &&
                    read_numbers(fields, entry, error) && check_limits(entry, error);
    json_decref(object);
    return is_valid;
}
