/* Reads a line of JSON Lines that holds a piece of a collection. */
#include "cli/commands/bulk/json_piece.h"

#include <strings.h>

#include "types/number.h"
#include "types/plain_piece.h"

#define ADVICE "give the rest in further lines, with \"continues\": true"

/* With the rest of a batch of the loader, a line must stay within one request's work. Each member
 * of a large sorted set may rewrite a node of its own. */
enum {
    ELEMENTS_MAX = 40000,
    SCORED_MAX = 10000,
};

enum line_field {
    LINE_KEY,
    LINE_KEY_BASE64,
    LINE_TYPE,
    LINE_ELEMENTS,
    LINE_CONTINUES,
    LINE_EXPIRY,
    LINE_SIZE,
    LINE_STATE,
    LINE_STATE_BASE64,
    LINE_DATABASE,
    LINE_START,
};

enum element_field {
    ELEMENT_NAME,
    ELEMENT_NAME_BASE64,
    ELEMENT_VALUE,
    ELEMENT_VALUE_BASE64,
    ELEMENT_EXPIRY,
    ELEMENT_SCORE,
};

static const char *const line_names[] = {
    "key",  "key_base64", "type",         "elements", "continues", "expiry_ms",
    "size", "state",      "state_base64", "db",       "start",     NULL,
};

static const char *const element_names[] = {
    "name", "name_base64", "value", "value_base64", "expiry_ms", "score", NULL,
};

bool json_is_piece(json_t *object)
{
    const char *name;
    json_t *member;

    json_object_foreach(object, name, member)
    {
        if (strcasecmp(name, line_names[LINE_ELEMENTS]) == 0) {
            return true;
        }
    }
    return false;
}

static bool copy_bytes(const struct json_fields *fields, size_t plain, struct arena *arena,
                       Bytes *out, struct error *error)
{
    struct buffer room = {0};
    Bytes bytes = {0};
    bool is_valid = json_fields_bytes(fields, plain, &room, &bytes, error);

    *out = arena_copy_bytes(arena, bytes);
    buffer_release(&room);
    return is_valid;
}

/* Which fields the elements of a piece have. */
struct element_form {
    bool has_name;
    bool has_value;
    bool has_score;
    const char *advice;
};

static struct element_form form_of(const Collection *piece)
{
    if (piece->is_plain && piece->type == KEY_TYPE__LIST) {
        return (struct element_form){.has_value = true, .advice = "a list's element has \"value\""};
    }
    if (piece->is_plain) {
        return (struct element_form){true, false, true,
                                     "a sorted set's element has \"name\" and \"score\""};
    }
    if (piece->type == KEY_TYPE__SET) {
        return (struct element_form){.has_name = true, .advice = "a set's element has \"name\""};
    }
    return (struct element_form){true, true, false, "an element has \"name\" and \"value\""};
}

static bool has_only_its_fields(const struct json_fields *fields, struct element_form form,
                                bool is_plain)
{
    json_t *const *at = fields->at;

    return (form.has_name || (at[ELEMENT_NAME] == NULL && at[ELEMENT_NAME_BASE64] == NULL)) &&
           (form.has_value || (at[ELEMENT_VALUE] == NULL && at[ELEMENT_VALUE_BASE64] == NULL)) &&
           (form.has_score || at[ELEMENT_SCORE] == NULL) &&
           (!is_plain || at[ELEMENT_EXPIRY] == NULL);
}

static bool read_score(const json_t *member, struct arena *arena, Bytes *out, struct error *error)
{
    Bytes text = bytes_of(json_string_value(member), json_string_length(member));
    double score = json_number_value(member);

    if (!json_is_number(member) && !number_parse_double(text, &score)) {
        return error_set(error, "\"score\" is not a number, \"inf\" or \"-inf\"");
    }
    *out = plain_score_encode(score, arena);
    return true;
}

static bool read_element(json_t *object, Collection *piece, struct arena *arena,
                         struct error *error)
{
    struct element_form form = form_of(piece);
    struct json_fields fields = {element_names, form.advice, {0}};
    struct element element = {0};

    if (!json_fields_sort(&fields, object, error)) {
        return false;
    }
    if (!has_only_its_fields(&fields, form, piece->is_plain)) {
        return error_set(error, "%s, and no other field", form.advice);
    }

    bool is_valid =
        (!form.has_name || copy_bytes(&fields, ELEMENT_NAME, arena, &element.name, error)) &&
        (!form.has_value || copy_bytes(&fields, ELEMENT_VALUE, arena, &element.value, error)) &&
        (!form.has_score || read_score(fields.at[ELEMENT_SCORE], arena, &element.value, error)) &&
        json_fields_expiry(&fields, ELEMENT_EXPIRY, &element.expiry_ms, error);
    piece_add(piece, &element, arena);
    return is_valid;
}

static bool read_elements(const json_t *array, Collection *piece, struct arena *arena,
                          struct error *error)
{
    size_t most = form_of(piece).has_score ? SCORED_MAX : ELEMENTS_MAX;

    if (!json_is_array(array)) {
        return error_set(error, "\"elements\" is not an array of objects: %s",
                         form_of(piece).advice);
    }
    if (json_array_size(array) > most) {
        return error_set(error, "it has over %zu elements: " ADVICE, most);
    }

    for (size_t i = 0; i < json_array_size(array); i++) {
        if (!read_element(json_array_get(array, i), piece, arena, error)) {
            return error_wrap(error, "element %zu", i + 1);
        }
    }
    return true;
}

static bool read_type(const json_t *member, KeyType *type, struct error *error)
{
    for (*type = KEY_TYPE__HASH; json_is_string(member) && key_type(*type) != NULL; ++*type) {
        if (strcasecmp(json_string_value(member), key_type_name(*type)) == 0) {
            return true;
        }
    }
    return error_set(error, "\"type\" does not name a collection, such as \"hash\"");
}

static bool read_start(const json_t *member, Collection *piece, struct error *error)
{
    int64_t start = 0;

    if (!json_whole_number(member, &start) || start < 0 || piece->type != KEY_TYPE__LIST ||
        !piece->is_plain || (start > 0) != piece->continues) {
        return error_set(error, "\"start\" is for a list's line that continues, and is the number "
                                "of elements in the lines before it");
    }
    piece->start = (uint64_t)start;
    return true;
}

static bool read_head(const struct json_fields *fields, Collection *piece, struct arena *arena,
                      struct error *error)
{
    const json_t *continues = fields->at[LINE_CONTINUES];
    int64_t size = 0;

    if (continues != NULL && !json_is_boolean(continues)) {
        return error_set(error, "\"continues\" is neither true nor false");
    }
    piece->continues = json_is_true(continues);

    if (!read_type(fields->at[LINE_TYPE], &piece->type, error)) {
        return false;
    }

    piece->is_plain = plain_piece_suits(piece->type) && fields->at[LINE_SIZE] == NULL;
    if (fields->at[LINE_START] != NULL && !read_start(fields->at[LINE_START], piece, error)) {
        return false;
    }
    if (key_type_is_unordered(piece->type) || piece->is_plain) {
        return true;
    }
    if (!json_whole_number(fields->at[LINE_SIZE], &size) || size < 0) {
        return error_set(error, "a %s needs its \"size\", as `ringvote export` prints it",
                         key_type_name(piece->type));
    }
    piece->size = (uint64_t)size;
    return copy_bytes(fields, LINE_STATE, arena, &piece->state, error);
}

bool json_piece_read(json_t *object, struct buffer *key, struct buffer *value, struct entry *entry,
                     struct error *error)
{
    struct json_fields fields = {line_names,
                                 "a collection's line has \"key\", \"type\", \"elements\" and "
                                 "perhaps \"expiry_ms\" and \"db\"",
                                 {0}};
    struct arena *arena = arena_create();
    Collection piece = COLLECTION__INIT;

    *entry = (struct entry){.is_piece = true};
    bool is_valid = json_fields_sort(&fields, object, error) &&
                    json_fields_bytes(&fields, LINE_KEY, key, &entry->key, error) &&
                    json_fields_expiry(&fields, LINE_EXPIRY, &entry->expiry_ms, error) &&
                    json_fields_database(&fields, LINE_DATABASE, &entry->database, error) &&
                    read_head(&fields, &piece, arena, error) &&
                    read_elements(fields.at[LINE_ELEMENTS], &piece, arena, error) &&
                    piece_validate(&piece, error);

    value->size = 0;
    message_append(&piece, value);
    entry->value = buffer_bytes(value);
    entry->continues = piece.continues;
    entry->element_count = piece.n_elements;
    arena_release(arena);
    return is_valid && (value->size <= PIECE_MAX_BYTES ||
                        error_set(error, "its elements are too large for one line: " ADVICE));
}
