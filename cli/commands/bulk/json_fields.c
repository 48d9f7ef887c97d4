/* Reads the fields of a JSON object. */
#include "cli/commands/bulk/json_fields.h"

#include <ctype.h>
#include <math.h>
#include <openssl/evp.h>
#include <strings.h>

#include "base/limits.h"
#include "base/units.h"
#include "cli/output.h"
#include "types/number.h"

#define EXACT_REAL_LIMIT 0x1p53

enum {
    BASE64_GROUP = 4,
    BASE64_GROUP_BYTES = 3,
    BASE64_CHUNK = 1024,
};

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

static bool refuse_field(const struct json_fields *self, const char *name, struct error *error)
{
    struct arena *arena = arena_create();

    error_set(error, "the field %s is unknown or given twice; %s",
              output_quote(bytes_of_text(name), arena), self->advice);
    arena_release(arena);
    return false;
}

bool json_fields_sort(struct json_fields *self, json_t *object, struct error *error)
{
    const char *name;
    json_t *member;

    if (!json_is_object(object)) {
        return error_set(error,
                         "it is not a JSON object such as {\"%s\": \"%c\", \"value\": \"v\"}",
                         self->names[0], self->names[0][0]);
    }
    json_object_foreach(object, name, member)
    {
        size_t field = 0;
        while (self->names[field] != NULL && strcasecmp(name, self->names[field]) != 0) {
            field++;
        }
        if (self->names[field] == NULL || self->at[field] != NULL) {
            return refuse_field(self, name, error);
        }
        self->at[field] = json_is_null(member) ? NULL : member;
    }
    return true;
}

bool json_fields_bytes(const struct json_fields *self, size_t plain, struct buffer *room,
                       Bytes *bytes, struct error *error)
{
    size_t field = self->at[plain] != NULL ? plain : plain + 1;
    const json_t *member = self->at[field];
    bool is_stand_in = bytes->data != NULL && json_is_array(member) && json_array_size(member) == 0;

    if (member == NULL || (field == plain && self->at[plain + 1] != NULL)) {
        return error_set(error, "it must have one of \"%s\" and \"%s\"", self->names[plain],
                         self->names[plain + 1]);
    }

    room->size = 0;
    if (json_is_string(member)) {
        buffer_append(room, bytes_of(json_string_value(member), json_string_length(member)));
    } else if (json_is_integer(member) && field == plain) {
        buffer_print(room, "%" JSON_INTEGER_FORMAT, json_integer_value(member));
    } else if (!is_stand_in) {
        return error_set(error, "\"%s\" is not a string: put it in quotes", self->names[field]);
    }
    *bytes = is_stand_in ? *bytes : buffer_bytes(room);
    return field == plain || bytes->data == NULL || decode_base64_in_place(bytes) ||
           error_set(error, "\"%s\" is not base64 with its padding", self->names[field]);
}

/* Spreadsheets and data frames write a whole number with a point, or in quotes. */
bool json_whole_number(const json_t *member, int64_t *number)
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

bool json_fields_database(const struct json_fields *self, size_t field, uint32_t *database,
                          struct error *error)
{
    int64_t number = *database;

    if ((self->at[field] != NULL && !json_whole_number(self->at[field], &number)) || number < 0 ||
        number >= DATABASE_COUNT) {
        return error_set(error, "\"db\" is not a whole number from 0 to %d", DATABASE_COUNT - 1);
    }
    *database = (uint32_t)number;
    return true;
}

bool json_fields_expiry(const struct json_fields *self, size_t field, int64_t *expiry_ms,
                        struct error *error)
{
    return self->at[field] == NULL ||
           (json_whole_number(self->at[field], expiry_ms) && *expiry_ms >= 0) ||
           error_set(error, "\"expiry_ms\" is not a whole number of milliseconds since 1970");
}
