/* Reads, compares and prints Redis replies. It shares no code with kvd. */
#include "tests/sim/redis/model_reply.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    ITEMS_MAX = 1000,
    SHOWN_BYTES_MAX = 24,
};

struct model_reply model_status(const char *text)
{
    return (struct model_reply){.type = MODEL_STATUS, .text = bytes_of_text(text)};
}

struct model_reply model_error(const char *text)
{
    return (struct model_reply){.type = MODEL_ERROR, .text = bytes_of_text(text)};
}

struct model_reply model_integer(int64_t number)
{
    return (struct model_reply){.type = MODEL_INTEGER, .number = number, .number_max = number};
}

struct model_reply model_bulk(Bytes text)
{
    return (struct model_reply){.type = MODEL_BULK, .text = text};
}

struct model_reply model_null(void)
{
    return (struct model_reply){.type = MODEL_NULL};
}

struct model_reply model_wrong_type(void)
{
    return model_error("WRONGTYPE Operation against a key holding the wrong kind of value");
}

/* Takes `size` bytes, and the CRLF after them. */
static enum model_reading read_text(Bytes *input, size_t size, Bytes *text, struct arena *arena)
{
    if (input->len < size + 2) {
        return MODEL_INCOMPLETE;
    }
    if (memcmp(input->data + size, "\r\n", 2) != 0) {
        return MODEL_NOT_RESP;
    }
    *text = arena_copy_bytes(arena, bytes_of(input->data, size));
    *input = bytes_of(input->data + size + 2, input->len - size - 2);
    return MODEL_READ;
}

static enum model_reading read_items(Bytes *input, size_t count, struct model_reply *array,
                                     struct arena *arena)
{
    enum model_reading reading = count <= ITEMS_MAX ? MODEL_READ : MODEL_NOT_RESP;

    *array = (struct model_reply){.type = MODEL_ARRAY};
    while (reading == MODEL_READ && array->count < count) {
        struct model_reply item = {0};

        reading = model_reply_read(input, &item, arena);
        ARENA_APPEND(arena, array->items, array->count, item);
    }
    return reading;
}

static enum model_reading read_after_line(Bytes *input, Bytes line, struct model_reply *reply,
                                          struct arena *arena)
{
    uint8_t mark = line.data[0];
    Bytes rest = bytes_of(line.data + 1, line.len - 1);

    if (mark == '+' || mark == '-') {
        *reply = (struct model_reply){mark == '+' ? MODEL_STATUS : MODEL_ERROR, .text = rest};
        return MODEL_READ;
    }

    char *end = NULL;
    int64_t number = strtoll(arena_print(arena, "%.*s", (int)rest.len, rest.data), &end, 10);
    if (rest.len == 0 || *end != '\0') {
        return MODEL_NOT_RESP;
    }
    if (mark == ':') {
        *reply = model_integer(number);
        return MODEL_READ;
    }
    if ((mark != '$' && mark != '*') || number < -1) {
        return MODEL_NOT_RESP;
    }
    if (number == -1) {
        *reply = (struct model_reply){.type = mark == '$' ? MODEL_NULL : MODEL_NULL_ARRAY};
        return MODEL_READ;
    }
    if (mark == '*') {
        return read_items(input, (size_t)number, reply, arena);
    }
    *reply = (struct model_reply){.type = MODEL_BULK};
    return read_text(input, (size_t)number, &reply->text, arena);
}

enum model_reading model_reply_read(Bytes *input, struct model_reply *reply, struct arena *arena)
{
    const uint8_t *end = input->len > 0 ? memchr(input->data, '\r', input->len) : NULL;
    Bytes rest = *input;
    Bytes line = {0};

    if (end == NULL) {
        return MODEL_INCOMPLETE;
    }

    enum model_reading reading = read_text(&rest, (size_t)(end - input->data), &line, arena);
    if (reading == MODEL_READ) {
        reading = line.len > 0 ? read_after_line(&rest, line, reply, arena) : MODEL_NOT_RESP;
    }
    if (reading == MODEL_READ) {
        *input = rest;
    }
    return reading;
}

static size_t count_matches(const struct model_reply *expected, const struct model_reply *array)
{
    size_t count = 0;

    for (size_t i = 0; i < array->count; i++) {
        count += model_reply_matches(expected, &array->items[i]);
    }
    return count;
}

bool model_reply_matches(const struct model_reply *expected, const struct model_reply *actual)
{
    if (expected->type == MODEL_LIMIT_ERROR) {
        return model_reply_names_limit(actual);
    }
    if (expected->type != actual->type || expected->count != actual->count ||
        actual->number < expected->number || actual->number > expected->number_max ||
        !bytes_equal(expected->text, actual->text)) {
        return false;
    }
    for (size_t i = 0; i < expected->count; i++) {
        const struct model_reply *item = &expected->items[i];

        if (expected->unordered ? count_matches(item, actual) != count_matches(item, expected)
                                : !model_reply_matches(item, &actual->items[i])) {
            return false;
        }
    }
    return true;
}

bool model_reply_says(const struct model_reply *self, const char *words)
{
    return self->type == MODEL_ERROR &&
           memmem(self->text.data, self->text.len, words, strlen(words)) != NULL;
}

bool model_reply_names_limit(const struct model_reply *self)
{
    return bytes_start_with(self->text, bytes_of_text("ERR ")) &&
           (model_reply_says(self, "limit") || model_reply_says(self, "maximum allowed size"));
}

size_t model_reply_size(const struct model_reply *self, size_t overhead)
{
    size_t size = overhead + (self->type == MODEL_BULK ? self->text.len : 0);

    for (size_t i = 0; i < self->count; i++) {
        size += model_reply_size(&self->items[i], overhead);
    }
    return size;
}

void model_describe_text(Bytes text, struct buffer *line)
{
    for (size_t i = 0; i < text.len && i < SHOWN_BYTES_MAX; i++) {
        buffer_print(line, text.data[i] >= ' ' && text.data[i] <= '~' ? "%c" : "\\%o",
                     text.data[i]);
    }
    if (text.len > SHOWN_BYTES_MAX) {
        buffer_print(line, "...(%zu bytes)", text.len);
    }
}

void model_reply_describe(const struct model_reply *self, struct buffer *line)
{
    switch (self->type) {
    case MODEL_STATUS:
    case MODEL_ERROR:
        buffer_print(line, "%.*s", (int)self->text.len, self->text.data);
        break;
    case MODEL_INTEGER:
        buffer_print(line, "%" PRId64, self->number);
        if (self->number_max != self->number) {
            buffer_print(line, "..%" PRId64, self->number_max);
        }
        break;
    case MODEL_BULK:
        buffer_print(line, "\"");
        model_describe_text(self->text, line);
        buffer_print(line, "\"");
        break;
    case MODEL_ARRAY:
        buffer_print(line, "[");
        for (size_t i = 0; i < self->count; i++) {
            buffer_print(line, "%s", i > 0 ? ", " : "");
            model_reply_describe(&self->items[i], line);
        }
        buffer_print(line, "]");
        break;
    case MODEL_LIMIT_ERROR:
        buffer_print(line, "an error that names the limit");
        break;
    default:
        buffer_print(line, "null");
    }
}
