/* Parses one reply. */
#include "cli/resp_reply.h"

#include "base/limits.h"
#include "types/number.h"

enum {
    LINE_END_BYTES = 2,
    REPLY_LINE_MAX_BYTES = 64 * 1024,
};

static Bytes after(Bytes input, size_t size)
{
    return bytes_of(input.data + size, input.len - size);
}

static enum resp_reading read_line(Bytes *input, struct resp_item *item)
{
    const uint8_t *newline = input->len > 0 ? memchr(input->data, '\n', input->len) : NULL;
    if (newline == NULL) {
        return input->len > REPLY_LINE_MAX_BYTES ? RESP_BROKEN : RESP_INCOMPLETE;
    }

    size_t size = (size_t)(newline - input->data) + 1;
    if (size <= LINE_END_BYTES || newline[-1] != '\r') {
        return RESP_BROKEN;
    }

    *item = (struct resp_item){
        .type = input->data[0],
        .text = bytes_of(input->data + 1, size - 1 - LINE_END_BYTES),
    };
    *input = after(*input, size);
    return RESP_COMPLETE;
}

enum resp_reading resp_head_read(Bytes *input, struct resp_item *head)
{
    enum resp_reading reading = read_line(input, head);
    if (reading != RESP_COMPLETE || head->type == RESP_STATUS || head->type == RESP_ERROR) {
        return reading;
    }

    bool has_number =
        head->type == RESP_INTEGER || head->type == RESP_BULK || head->type == RESP_ARRAY;
    return has_number && number_parse_integer(head->text, &head->number) ? RESP_COMPLETE
                                                                         : RESP_BROKEN;
}

enum resp_reading resp_bulk_end_read(Bytes *input)
{
    if (input->len < LINE_END_BYTES) {
        return RESP_INCOMPLETE;
    }
    if (!bytes_start_with(*input, bytes_of_text("\r\n"))) {
        return RESP_BROKEN;
    }
    *input = after(*input, LINE_END_BYTES);
    return RESP_COMPLETE;
}

static enum resp_reading read_item(Bytes *input, struct resp_item *item)
{
    enum resp_reading reading = resp_head_read(input, item);
    if (reading != RESP_COMPLETE || item->type != RESP_BULK || item->number < 0) {
        return reading;
    }

    size_t size = (size_t)item->number;
    if (size > VALUE_MAX_BYTES) {
        return RESP_BROKEN;
    }
    if (input->len < size) {
        return RESP_INCOMPLETE;
    }
    item->text = bytes_of(input->data, size);
    *input = after(*input, size);
    return resp_bulk_end_read(input);
}

enum resp_reading resp_reply_read(Bytes *input, struct resp_reply *reply)
{
    Bytes rest = *input;

    *reply = (struct resp_reply){0};
    enum resp_reading reading = read_item(&rest, &reply->head);

    int64_t count = reply->head.type == RESP_ARRAY ? reply->head.number : 0;
    if (count > RESP_ITEMS_MAX) {
        return RESP_BROKEN;
    }
    for (int64_t i = 0; i < count && reading == RESP_COMPLETE; i++) {
        reading = read_item(&rest, &reply->items[i]);
        if (reply->items[i].type == RESP_ARRAY) {
            return RESP_BROKEN;
        }
    }

    if (reading == RESP_COMPLETE) {
        *input = rest;
    }
    return reading;
}
