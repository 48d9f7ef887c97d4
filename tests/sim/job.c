/* The names of the workload's keys. */
#include "tests/sim/job.h"

#include "types/number.h"

enum {
    FAMILY_AT = 1,
    KIND_AT = 3,
    JOB_AT = 4,
};

Bytes key_format(struct key key, struct arena *arena)
{
    uint8_t room[INTEGER_TEXT_BYTES];
    Bytes digits = key.job != 0 ? number_format_integer((int64_t)key.job, room) : (Bytes){0};
    uint8_t start[JOB_AT] = {'{', (uint8_t)('0' + key.family), '}', (uint8_t)key.kind};
    uint8_t *text = arena_allocate(arena, JOB_AT + digits.len);

    bytes_write(bytes_write(text, bytes_of(start, JOB_AT)), digits);
    return bytes_of(text, JOB_AT + digits.len);
}

struct key key_parse(Bytes text)
{
    int64_t job = 0;

    if (text.len < JOB_AT) {
        return (struct key){0};
    }
    number_parse_integer(bytes_of(text.data + JOB_AT, text.len - JOB_AT), &job);
    return (struct key){text.data[KIND_AT], (unsigned)(text.data[FAMILY_AT] - '0'), (uint64_t)job};
}
