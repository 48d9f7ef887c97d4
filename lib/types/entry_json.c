/* Keys as JSON Lines. */
#include "types/entry_json.h"

#include <jansson.h>
#include <math.h>
#include <openssl/evp.h>
#include <stdio.h>

#include "types/number.h"
#include "types/plain_piece.h"

#define LINE_USUAL_BYTES (64 * KIB)

/* Escapes can make text six times as long, so a larger element would not fit in a line. */
#define TEXT_MAX_BYTES (VALUE_MAX_BYTES - KIB)

static void print_base64(struct buffer *text, const char *name, Bytes bytes)
{
    buffer_print(text, "\"%s_base64\": \"", name);
    uint8_t *encoded = buffer_reserve(text, 2 * bytes.len + sizeof("===="));
    text->size += (size_t)EVP_EncodeBlock(encoded, bytes.data, (int)bytes.len);
    buffer_print(text, "\"");
}

void entry_json_print_field(struct buffer *text, const char *name, Bytes bytes)
{
    json_t *string = json_stringn(bytes.len > 0 ? (const char *)bytes.data : "", bytes.len);

    if (string == NULL) {
        print_base64(text, name, bytes);
        return;
    }

    char *quoted = json_dumps(string, JSON_ENCODE_ANY);
    buffer_print(text, "\"%s\": %s", name, quoted);
    free(quoted);
    json_decref(string);
}

void entry_json_print_key(struct buffer *text, uint32_t database, Bytes key)
{
    if (database != 0) {
        buffer_print(text, "\"db\": %u, ", database);
    }
    entry_json_print_field(text, "key", key);
}

static void print_expiry(struct buffer *text, int64_t expiry_ms)
{
    if (expiry_ms != 0) {
        buffer_print(text, ", \"expiry_ms\": %jd", (intmax_t)expiry_ms);
    }
}

/* In few digits if that is exact. JSON has no number for infinity. */
static void print_score(struct buffer *text, Bytes value)
{
    char digits[DOUBLE_TEXT_BYTES];
    double score = 0;

    plain_score_decode(value, &score);
    snprintf(digits, sizeof(digits), "%.15g", score);
    if (strtod(digits, NULL) != score) {
        snprintf(digits, sizeof(digits), "%.17g", score);
    }
    buffer_print(text, isinf(score) ? "\"score\": \"%s\"" : "\"score\": %s", digits);
}

static void print_element(struct buffer *text, const Collection *piece, const Element *element)
{
    bool is_long = element->name.len + element->value.len > TEXT_MAX_BYTES;
    void (*print)(struct buffer *, const char *, Bytes) =
        is_long ? print_base64 : entry_json_print_field;

    buffer_print(text, "{");
    if (piece->is_plain && piece->type == KEY_TYPE__LIST) {
        print(text, "value", element->value);
    } else if (piece->type == KEY_TYPE__SET) {
        print(text, "name", element->name);
    } else {
        print(text, "name", element->name);
        buffer_print(text, ", ");
        if (piece->is_plain) {
            print_score(text, element->value);
        } else {
            print(text, "value", element->value);
        }
    }
    print_expiry(text, element->expiry_ms);
    buffer_print(text, "}");
}

/* For a line that starts at this element of the piece. */
static void print_head(struct buffer *text, const Collection *piece, size_t first)
{
    buffer_print(text, ", \"type\": \"%s\"", key_type_name(piece->type));
    if (!key_type_is_unordered(piece->type) && !piece->is_plain) {
        buffer_print(text, ", \"size\": %ju, ", (uintmax_t)piece->size);
        print_base64(text, "state", piece->state);
    }
    if (piece->continues || first > 0) {
        buffer_print(text, ", \"continues\": true");
    }
    if (piece->is_plain && piece->type == KEY_TYPE__LIST && piece->start + first > 0) {
        buffer_print(text, ", \"start\": %ju", (uintmax_t)(piece->start + first));
    }
}

void entry_json_print_piece(struct buffer *text, uint32_t database, Bytes key,
                            const Collection *piece, int64_t expiry_ms)
{
    size_t next = 0;

    do {
        buffer_print(text, "{");
        entry_json_print_key(text, database, key);
        print_head(text, piece, next);
        print_expiry(text, expiry_ms);
        buffer_print(text, ", \"elements\": [");
        for (size_t first = next, size_bytes = 0; next < piece->n_elements; next++) {
            const Element *element = piece->elements[next];

            size_bytes += sizeof(*element) + element->name.len + element->value.len;
            if (next > first && size_bytes > LINE_USUAL_BYTES) {
                break;
            }
            buffer_print(text, "%s", next > first ? ", " : "");
            print_element(text, piece, element);
        }
        buffer_print(text, "]}\n");
    } while (next < piece->n_elements);
}
