/* Reads a Redis server's replies from a stream. */
#include "cli/bulk/redis_reply.h"

#include <ctype.h>
#include <errno.h>

#include "base/units.h"
#include "kv/number.h"

enum {
    LINE_MAX_BYTES = 4096
};

static bool refuse(FILE *stream, struct error *error)
{
    if (ferror(stream)) {
        return error_set(error, "%s", errno == EAGAIN ? "it does not answer" : strerror(errno));
    }
    return error_set(error, "%s",
                     feof(stream) ? "it closed the connection"
                                  : "it does not answer as Redis does");
}

static bool read_line(FILE *stream, struct buffer *text)
{
    int byte = 0;

    while ((byte = getc_unlocked(stream)) != '\r') {
        if (byte == EOF || text->size == LINE_MAX_BYTES) {
            return false;
        }
        *buffer_extend(text, 1) = isprint(byte) ? (uint8_t)byte : '?';
    }
    return getc_unlocked(stream) == '\n';
}

static bool read_bulk(FILE *stream, uint64_t size, size_t max_bytes, struct buffer *text)
{
    size_t kept = min_u64(size, max_bytes);

    /* With room for the NUL, so that a large value is not moved for it. */
    text->size = 0;
    text->size = fread(buffer_reserve(text, kept + 1), 1, kept, stream);
    if (text->size < kept) {
        return false;
    }
    for (uint64_t left = size - kept; left > 0; left--) {
        if (getc_unlocked(stream) == EOF) {
            return false;
        }
    }

    int first = getc_unlocked(stream);
    return first == '\r' && getc_unlocked(stream) == '\n';
}

bool redis_read_part(FILE *stream, size_t max_bytes, struct redis_part *part, struct error *error)
{
    int type = getc_unlocked(stream);
    bool has_number = type == RESP_INTEGER || type == RESP_BULK || type == RESP_ARRAY;

    part->number = 0;
    part->text.size = 0;
    if ((!has_number && type != RESP_STATUS && type != RESP_ERROR) ||
        !read_line(stream, &part->text) ||
        (has_number && !number_parse_integer(buffer_bytes(&part->text), &part->number)) ||
        (type == RESP_BULK && part->number >= 0 &&
         !read_bulk(stream, (uint64_t)part->number, max_bytes, &part->text))) {
        return refuse(stream, error);
    }
    part->type = (enum resp_type)type;
    *buffer_reserve(&part->text, 1) = '\0';
    return true;
}
