/* A command's reply. */
#include "command/reply.h"

#include "types/number.h"

/* Returns where so many more bytes go, or NULL if the transaction cannot afford `charged_bytes`. */
static uint8_t *extend(struct reply *self, size_t size_bytes, size_t charged_bytes)
{
    size_t needed = self->bytes.len + size_bytes;

    if (self->txn != NULL && !kv_charge(self->txn, COST_RETURNED, charged_bytes)) {
        return NULL;
    }
    if (needed > self->capacity) {
        self->capacity = max_u64(needed, 2 * self->capacity);
        uint8_t *room = arena_allocate(self->arena, self->capacity);
        bytes_write(room, self->bytes);
        self->bytes.data = room;
    }
    self->bytes.len = needed;
    return self->bytes.data + needed - size_bytes;
}

/* A string is charged its length, as the limit on a transaction counts it; any element at least as
 * much as a number, so that no reply grows for free. */
static uint8_t *add(struct reply *self, enum reply_type type, size_t head_bytes, Bytes body)
{
    uint8_t *at = extend(self, REPLY_TYPE_BYTES + head_bytes + body.len,
                         max_u64(body.len, REPLY_NUMBER_BYTES));

    if (at == NULL) {
        return NULL;
    }
    at[0] = (uint8_t)type;
    bytes_write(at + REPLY_TYPE_BYTES + head_bytes, body);
    return at + REPLY_TYPE_BYTES;
}

static void add_counted(struct reply *self, enum reply_type type, size_t count, Bytes body)
{
    uint8_t *head = add(self, type, REPLY_COUNT_BYTES, body);

    if (head != NULL) {
        bytes_write_u32(head, (uint32_t)count);
    }
}

void reply_string(struct reply *self, enum reply_type type, Bytes bytes)
{
    add_counted(self, type, bytes.len, bytes);
}

void reply_status(struct reply *self, const char *text)
{
    reply_string(self, REPLY_STATUS, bytes_of_text(text));
}

void reply_ok(struct reply *self)
{
    reply_status(self, "OK");
}

void reply_error(struct reply *self, const char *text)
{
    reply_string(self, REPLY_ERROR, bytes_of_text(text));
}

void reply_bulk(struct reply *self, Bytes bytes)
{
    reply_string(self, REPLY_BULK, bytes);
}

void reply_text(struct reply *self, const char *text)
{
    reply_bulk(self, bytes_of_text(text));
}

void reply_verbatim(struct reply *self, Bytes text)
{
    reply_string(self, REPLY_VERBATIM, text);
}

void reply_integer(struct reply *self, int64_t number)
{
    uint8_t *head = add(self, REPLY_INTEGER, REPLY_NUMBER_BYTES, (Bytes){0});

    if (head != NULL) {
        bytes_write_u64(head, (uint64_t)number);
    }
}

void reply_double(struct reply *self, double number)
{
    char room[DOUBLE_TEXT_BYTES];

    reply_double_text(self, number_format_double(number, room));
}

void reply_double_text(struct reply *self, Bytes text)
{
    reply_string(self, REPLY_DOUBLE, text);
}

void reply_boolean(struct reply *self, bool value)
{
    uint8_t *head = add(self, REPLY_BOOLEAN, REPLY_NUMBER_BYTES, (Bytes){0});

    if (head != NULL) {
        bytes_write_u64(head, value);
    }
}

void reply_null(struct reply *self)
{
    add(self, REPLY_NULL, 0, (Bytes){0});
}

void reply_null_array(struct reply *self)
{
    add(self, REPLY_NULL_ARRAY, 0, (Bytes){0});
}

void reply_array(struct reply *self, size_t count)
{
    add_counted(self, REPLY_ARRAY, count, (Bytes){0});
}

void reply_set(struct reply *self, size_t count)
{
    add_counted(self, REPLY_SET, count, (Bytes){0});
}

void reply_map(struct reply *self, size_t count)
{
    add_counted(self, REPLY_MAP, count, (Bytes){0});
}

void reply_pairs(struct reply *self, size_t count)
{
    add_counted(self, REPLY_PAIRS, count, (Bytes){0});
}

void reply_pair(struct reply *self)
{
    add(self, REPLY_PAIR, 0, (Bytes){0});
}

void reply_keyed_pair(struct reply *self)
{
    add(self, REPLY_KEYED_PAIR, 0, (Bytes){0});
}

size_t reply_open(struct reply *self, enum reply_type type)
{
    size_t place = self->bytes.len;

    add_counted(self, type, 0, (Bytes){0});
    return place;
}

void reply_set_count(struct reply *self, size_t place, size_t count)
{
    if (place < self->bytes.len) {
        bytes_write_u32(self->bytes.data + place + REPLY_TYPE_BYTES, (uint32_t)count);
    }
}

void reply_append(struct reply *self, Bytes elements)
{
    uint8_t *at = elements.len > 0 ? extend(self, elements.len, elements.len) : NULL;

    if (at != NULL) {
        bytes_write(at, elements);
    }
}
