/* The id of a stream's entry: a time in milliseconds, and a sequence number. */
#ifndef TYPES_STREAM_ID_H
#define TYPES_STREAM_ID_H

#include "base/bytes.h"

enum {
    STREAM_ID_BYTES = 16,
    STREAM_ID_TEXT_BYTES = 41,
};

struct stream_id {
    uint64_t ms;
    uint64_t sequence;
};

#define STREAM_ID_MIN ((struct stream_id){0, 0})
#define STREAM_ID_MAX ((struct stream_id){UINT64_MAX, UINT64_MAX})

/* Both ends are included. */
struct stream_range {
    struct stream_id first;
    struct stream_id last;
};

static inline struct stream_range stream_range_from(struct stream_id first)
{
    return (struct stream_range){first, STREAM_ID_MAX};
}

static inline bool stream_id_is_before(struct stream_id self, struct stream_id other)
{
    return self.ms != other.ms ? self.ms < other.ms : self.sequence < other.sequence;
}

static inline bool stream_id_equal(struct stream_id self, struct stream_id other)
{
    return self.ms == other.ms && self.sequence == other.sequence;
}

/* These return false, and change nothing, if there is no such id. */
bool stream_id_increment(struct stream_id *self);
bool stream_id_decrement(struct stream_id *self);

/* The stored form, whose byte order is that of the ids. Writing returns the position after it. */
uint8_t *stream_id_write(uint8_t *to, struct stream_id self);
struct stream_id stream_id_read(const uint8_t *from);

enum id_syntax {
    ID_STRICT,
    ID_OR_END, /* "-" and "+" are the least and the greatest id */
};

/* By Redis's rules. An id that is only a time gets `default_sequence`. */
bool stream_id_parse(Bytes text, enum id_syntax syntax, uint64_t default_sequence,
                     struct stream_id *out);

/* Returns a part of `room`. */
Bytes stream_id_format(struct stream_id self, uint8_t room[STREAM_ID_TEXT_BYTES]);

#endif
