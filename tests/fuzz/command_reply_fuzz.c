/* A command's reply: each element that is read is written as the same bytes again. */
#include "command/reply.h"
#include "tests/fuzz/target.h"

/* The strings differ only in their first byte. */
static void add_element(struct reply *reply, struct reply_element element)
{
    switch (element.type) {
    case REPLY_STATUS:
    case REPLY_ERROR:
    case REPLY_BULK:
    case REPLY_VERBATIM:
    case REPLY_DOUBLE:
    case REPLY_BIG_NUMBER:
    case REPLY_FORMATTED:
        reply_bulk(reply, element.bytes);
        reply->bytes.data[0] = (uint8_t)element.type;
        break;
    case REPLY_INTEGER:
    case REPLY_BOOLEAN:
        reply_integer(reply, element.number);
        reply->bytes.data[0] = (uint8_t)element.type;
        break;
    case REPLY_NULL:
        reply_null(reply);
        break;
    case REPLY_NULL_ARRAY:
        reply_null_array(reply);
        break;
    case REPLY_PAIR:
        reply_pair(reply);
        break;
    case REPLY_KEYED_PAIR:
        reply_keyed_pair(reply);
        break;
    case REPLY_KEYED:
    case REPLY_PAIRS:
    case REPLY_ARRAY:
    case REPLY_SET:
    case REPLY_MAP:
        reply_set_count(reply, reply_open(reply, element.type), (size_t)element.number);
        break;
    }
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct reply_element element;

    for (Bytes rest = input; reply_next(&rest, &element); input = rest) {
        struct reply reply = {.arena = arena};

        add_element(&reply, element);
        INVARIANT(bytes_equal(reply.bytes, bytes_of(input.data, input.len - rest.len)));
    }
}
