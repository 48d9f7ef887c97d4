/* The ids of a stream's entries. */
#include "types/stream_id.h"

#include <errno.h>
#include <stdlib.h>

#include "types/number.h"

enum {
    PARSED_MAX_BYTES = 127
};

bool stream_id_increment(struct stream_id *self)
{
    if (stream_id_equal(*self, STREAM_ID_MAX)) {
        return false;
    }
    self->ms += self->sequence == UINT64_MAX;
    self->sequence++;
    return true;
}

bool stream_id_decrement(struct stream_id *self)
{
    if (stream_id_equal(*self, STREAM_ID_MIN)) {
        return false;
    }
    self->ms -= self->sequence == 0;
    self->sequence--;
    return true;
}

uint8_t *stream_id_write(uint8_t *to, struct stream_id self)
{
    bytes_write_u64(to, self.ms);
    bytes_write_u64(to + sizeof(self.ms), self.sequence);
    return to + STREAM_ID_BYTES;
}

struct stream_id stream_id_read(const uint8_t *from)
{
    return (struct stream_id){bytes_read_u64(from), bytes_read_u64(from + sizeof(uint64_t))};
}

/* Redis takes whatever strtoull() does, but for a plain negative integer. */
static bool parse_part(const char *text, uint64_t *out)
{
    int64_t integer = 0;
    char *end = NULL;

    if (number_parse_integer(bytes_of_text(text), &integer)) {
        *out = (uint64_t)integer;
        return integer >= 0;
    }
    errno = 0;
    *out = strtoull(text, &end, 10);
    return errno == 0 && end != text && *end == '\0';
}

bool stream_id_parse(Bytes text, enum id_syntax syntax, uint64_t default_sequence,
                     struct stream_id *out)
{
    char copy[PARSED_MAX_BYTES + 1];

    if (text.len > PARSED_MAX_BYTES) {
        return false;
    }
    *bytes_write((uint8_t *)copy, text) = '\0';

    if (strcmp(copy, "-") == 0 || strcmp(copy, "+") == 0) {
        *out = copy[0] == '-' ? STREAM_ID_MIN : STREAM_ID_MAX;
        return syntax == ID_OR_END;
    }

    char *dash = strchr(copy, '-');
    if (dash != NULL) {
        *dash = '\0';
    }
    out->sequence = default_sequence;
    return parse_part(copy, &out->ms) && (dash == NULL || parse_part(dash + 1, &out->sequence));
}

static uint8_t *write_digits_before(uint8_t *end, uint64_t number)
{
    do {
        *--end = (uint8_t)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    return end;
}

Bytes stream_id_format(struct stream_id self, uint8_t room[STREAM_ID_TEXT_BYTES])
{
    uint8_t *end = room + STREAM_ID_TEXT_BYTES;
    uint8_t *start = write_digits_before(end, self.sequence);

    *--start = '-';
    start = write_digits_before(start, self.ms);
    return bytes_of(start, (size_t)(end - start));
}
