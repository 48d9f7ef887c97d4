/* Replies, written in RESP2 or RESP3. */
#include "kvd/resp/output.h"

#include "types/number.h"

static void add_line(struct output *self, char type, Bytes text)
{
    const Bytes end = bytes_of_text("\r\n");
    uint8_t *line = buffer_extend(&self->buffer, 1 + text.len + end.len);

    line[0] = (uint8_t)type;
    bytes_write(bytes_write(line + 1, text), end);
}

static void add_number(struct output *self, char type, int64_t number)
{
    uint8_t room[INTEGER_TEXT_BYTES];

    add_line(self, type, number_format_integer(number, room));
}

static void add_body(struct output *self, Bytes body)
{
    const Bytes end = bytes_of_text("\r\n");

    bytes_write(bytes_write(buffer_extend(&self->buffer, body.len + end.len), body), end);
}

void output_status(struct output *self, const char *text)
{
    add_line(self, '+', bytes_of_text(text));
}

void output_error(struct output *self, const char *text)
{
    size_t start = self->buffer.size + 1;

    add_line(self, '-', bytes_of_text(text));
    for (size_t i = 0; text[i] != '\0'; i++) {
        if (text[i] == '\r' || text[i] == '\n') {
            self->buffer.data[start + i] = ' ';
        }
    }
}

void output_integer(struct output *self, int64_t number)
{
    add_number(self, ':', number);
}

void output_bulk(struct output *self, Bytes bytes)
{
    add_number(self, '$', (int64_t)bytes.len);
    add_body(self, bytes);
}

void output_text(struct output *self, const char *text)
{
    output_bulk(self, bytes_of_text(text));
}

void output_verbatim(struct output *self, Bytes text)
{
    const Bytes format = bytes_of_text("txt:");

    if (!self->resp3) {
        output_bulk(self, text);
        return;
    }
    add_number(self, '=', (int64_t)(format.len + text.len));
    buffer_append(&self->buffer, format);
    add_body(self, text);
}

void output_null(struct output *self)
{
    buffer_append(&self->buffer, bytes_of_text(self->resp3 ? "_\r\n" : "$-1\r\n"));
}

void output_null_array(struct output *self)
{
    buffer_append(&self->buffer, bytes_of_text(self->resp3 ? "_\r\n" : "*-1\r\n"));
}

void output_array(struct output *self, size_t count)
{
    add_number(self, '*', (int64_t)count);
}

void output_set(struct output *self, size_t count)
{
    add_number(self, self->resp3 ? '~' : '*', (int64_t)count);
}

void output_map(struct output *self, size_t count)
{
    add_number(self, self->resp3 ? '%' : '*', (int64_t)(self->resp3 ? count : 2 * count));
}
