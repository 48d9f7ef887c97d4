/* A Redis command's reply, as a tree that the library's users can walk. */
#include "client/reply_tree.h"

#include "client/txn.h"
#include "command/reply.h"

struct reading {
    Bytes rest;
    size_t promised; /* items that have been counted and not yet begun; each takes a byte */
    struct arena *arena;
};

static enum rv_reply_type public_type(enum reply_type type)
{
    switch (type) {
    case REPLY_NULL:
    case REPLY_NULL_ARRAY:
        return RV_REPLY_NULL;
    case REPLY_STATUS:
        return RV_REPLY_STATUS;
    case REPLY_ERROR:
        return RV_REPLY_ERROR;
    case REPLY_INTEGER:
    case REPLY_BOOLEAN:
        return RV_REPLY_INTEGER;
    case REPLY_DOUBLE:
        return RV_REPLY_DOUBLE;
    case REPLY_ARRAY:
    case REPLY_PAIRS:
    case REPLY_PAIR:
        return RV_REPLY_ARRAY;
    case REPLY_SET:
        return RV_REPLY_SET;
    case REPLY_MAP:
    case REPLY_KEYED:
        return RV_REPLY_MAP;
    default:
        return RV_REPLY_STRING;
    }
}

static size_t item_count(const struct reply_element *element)
{
    enum rv_reply_type type = public_type(element->type);

    if (element->type == REPLY_PAIR) {
        return 2;
    }
    if (type == RV_REPLY_MAP) {
        return 2 * (size_t)element->number;
    }
    return type == RV_REPLY_ARRAY || type == RV_REPLY_SET ? (size_t)element->number : 0;
}

/* The mark before each pair of a REPLY_KEYED means nothing in RESP3. */
static bool take_element(struct reading *self, struct reply_element *element)
{
    return reply_next(&self->rest, element) &&
           (element->type != REPLY_KEYED_PAIR ||
            (reply_next(&self->rest, element) && element->type != REPLY_KEYED_PAIR));
}

static const struct rv_reply *read_item(struct reading *self, size_t depth)
{
    struct reply_element element;

    if (depth > RV_REPLY_MAX_DEPTH || !take_element(self, &element)) {
        return NULL;
    }

    size_t count = item_count(&element);
    self->promised += count;
    if (self->promised > self->rest.len) {
        return NULL;
    }

    const struct rv_reply **items = arena_allocate(self->arena, count * sizeof(*items));
    for (size_t i = 0; i < count; i++) {
        self->promised--;
        items[i] = read_item(self, depth + 1);
        if (items[i] == NULL) {
            return NULL;
        }
    }

    struct rv_reply item = {
        .type = public_type(element.type),
        .text = bytes_to_public(element.bytes),
        .count = count,
        .items = items,
    };
    item.integer = item.type == RV_REPLY_INTEGER ? element.number : 0;
    return arena_copy(self->arena, &item, sizeof(item));
}

const struct rv_reply *reply_tree_read(Bytes bytes, struct arena *arena)
{
    struct reading self = {.rest = bytes, .arena = arena};
    const struct rv_reply *reply = read_item(&self, 1);

    return self.rest.len == 0 ? reply : NULL;
}
