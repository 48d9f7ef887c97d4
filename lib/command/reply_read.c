/* Reads a reply. The client library needs this, and nothing of how one is made. */
#include "command/reply.h"

static bool take(Bytes *rest, size_t size_bytes, Bytes *out)
{
    if (rest->len < size_bytes) {
        return false;
    }
    *out = bytes_of(rest->data, size_bytes);
    *rest = bytes_of(rest->data + size_bytes, rest->len - size_bytes);
    return true;
}

static bool take_number(Bytes *rest, size_t size_bytes, int64_t *out)
{
    Bytes head;

    if (!take(rest, size_bytes, &head)) {
        return false;
    }
    *out = size_bytes == REPLY_COUNT_BYTES ? (int64_t)bytes_read_u32(head.data)
                                           : (int64_t)bytes_read_u64(head.data);
    return true;
}

bool reply_next(Bytes *rest, struct reply_element *out)
{
    Bytes type;

    if (!take(rest, REPLY_TYPE_BYTES, &type)) {
        return false;
    }

    *out = (struct reply_element){.type = type.data[0]};
    switch (out->type) {
    case REPLY_STATUS:
    case REPLY_ERROR:
    case REPLY_BULK:
    case REPLY_VERBATIM:
    case REPLY_DOUBLE:
    case REPLY_BIG_NUMBER:
    case REPLY_FORMATTED:
        return take_number(rest, REPLY_COUNT_BYTES, &out->number) &&
               take(rest, (size_t)out->number, &out->bytes);
    case REPLY_ARRAY:
    case REPLY_SET:
    case REPLY_MAP:
    case REPLY_PAIRS:
    case REPLY_KEYED:
        return take_number(rest, REPLY_COUNT_BYTES, &out->number);
    case REPLY_INTEGER:
    case REPLY_BOOLEAN:
        return take_number(rest, REPLY_NUMBER_BYTES, &out->number);
    default:
        return out->type == REPLY_NULL || out->type == REPLY_NULL_ARRAY ||
               out->type == REPLY_PAIR || out->type == REPLY_KEYED_PAIR;
    }
}
