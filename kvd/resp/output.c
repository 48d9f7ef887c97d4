/* Renders replies in RESP2 or RESP3. */
#include "kvd/resp/output.h"

#include "command/reply.h"
#include "types/number.h"

static void add_body(struct buffer *out, Bytes body)
{
    const Bytes end = bytes_of_text("\r\n");

    bytes_write(bytes_write(buffer_extend(out, body.len + end.len), body), end);
}

static void add_line(struct buffer *out, char type, Bytes text)
{
    *buffer_extend(out, 1) = (uint8_t)type;
    add_body(out, text);
}

static void add_text(struct buffer *out, char type, Bytes text)
{
    size_t start = out->size + 1;

    add_line(out, type, text);
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '\r' || text.data[i] == '\n') {
            out->data[start + i] = ' ';
        }
    }
}

static void add_number(struct buffer *out, char type, int64_t number)
{
    uint8_t room[INTEGER_TEXT_BYTES];

    add_line(out, type, number_format_integer(number, room));
}

static void add_string(struct buffer *out, char type, Bytes format, Bytes bytes)
{
    add_number(out, type, (int64_t)(format.len + bytes.len));
    buffer_append(out, format);
    add_body(out, bytes);
}

static void add_boolean(struct buffer *out, bool value, bool resp3)
{
    if (resp3) {
        add_body(out, bytes_of_text(value ? "#t" : "#f"));
    } else {
        add_number(out, ':', value);
    }
}

static void add_scripts_string(struct buffer *out, const struct reply_element *element, bool resp3)
{
    Bytes text = element->bytes;

    if (resp3 && element->type == REPLY_BIG_NUMBER) {
        add_text(out, '(', text);
        return;
    }
    if (!resp3 && element->type == REPLY_FORMATTED && text.len >= REPLY_FORMAT_BYTES) {
        text = bytes_of(text.data + REPLY_FORMAT_BYTES, text.len - REPLY_FORMAT_BYTES);
    }
    add_string(out, resp3 ? '=' : '$', bytes_of_text(""), text);
}

static void add_element(struct buffer *out, const struct reply_element *element, bool resp3)
{
    switch (element->type) {
    case REPLY_STATUS:
    case REPLY_ERROR:
        add_text(out, (char)element->type, element->bytes);
        break;
    case REPLY_BULK:
        add_string(out, '$', bytes_of_text(""), element->bytes);
        break;
    case REPLY_VERBATIM:
        add_string(out, resp3 ? '=' : '$', bytes_of_text(resp3 ? "txt:" : ""), element->bytes);
        break;
    case REPLY_BOOLEAN:
        add_boolean(out, element->number != 0, resp3);
        break;
    case REPLY_BIG_NUMBER:
    case REPLY_FORMATTED:
        add_scripts_string(out, element, resp3);
        break;
    case REPLY_DOUBLE:
        if (resp3) {
            add_text(out, ',', element->bytes);
        } else {
            add_string(out, '$', bytes_of_text(""), element->bytes);
        }
        break;
    case REPLY_INTEGER:
    case REPLY_ARRAY:
        add_number(out, (char)element->type, element->number);
        break;
    case REPLY_SET:
        add_number(out, resp3 ? '~' : '*', element->number);
        break;
    case REPLY_MAP:
        add_number(out, resp3 ? '%' : '*', element->number * (resp3 ? 1 : 2));
        break;
    case REPLY_PAIRS:
        add_number(out, '*', element->number * (resp3 ? 1 : 2));
        break;
    case REPLY_KEYED:
        add_number(out, resp3 ? '%' : '*', element->number);
        break;
    case REPLY_PAIR:
    case REPLY_KEYED_PAIR:
        if (resp3 == (element->type == REPLY_PAIR)) {
            add_number(out, '*', 2);
        }
        break;
    case REPLY_NULL:
        add_body(out, bytes_of_text(resp3 ? "_" : "$-1"));
        break;
    case REPLY_NULL_ARRAY:
        add_body(out, bytes_of_text(resp3 ? "_" : "*-1"));
        break;
    }
}

void output_reply(struct buffer *out, Bytes reply, bool resp3)
{
    struct reply_element element;

    while (reply_next(&reply, &element)) {
        add_element(out, &element, resp3);
    }
}

void output_error(struct buffer *out, const char *text)
{
    add_text(out, '-', bytes_of_text(text));
}

void output_bulk(struct buffer *out, Bytes bytes)
{
    add_string(out, '$', bytes_of_text(""), bytes);
}

void output_integer(struct buffer *out, int64_t number)
{
    add_number(out, ':', number);
}

void output_null(struct buffer *out, bool resp3)
{
    add_element(out, &(struct reply_element){.type = REPLY_NULL}, resp3);
}

void output_push(struct buffer *out, size_t count, bool resp3)
{
    add_number(out, resp3 ? '>' : '*', (int64_t)count);
}

void output_array(struct buffer *out, size_t count)
{
    add_number(out, '*', (int64_t)count);
}
