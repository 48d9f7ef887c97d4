/* A range of keys, in the order of bytes_compare(). */
#ifndef BASE_KEY_RANGE_H
#define BASE_KEY_RANGE_H

#include "base/buffer.h"

/* A zeroed struct holds every key. */
struct key_range {
    Bytes from; /* included */
    Bytes to;   /* left out; empty if there is no end */
};

enum direction {
    FORWARD,
    BACKWARD,
};

static inline bool key_is_before_end(Bytes key, Bytes to)
{
    return to.len == 0 || bytes_compare(key, to) < 0;
}

static inline bool key_range_has(struct key_range self, Bytes key)
{
    return bytes_compare(key, self.from) >= 0 && key_is_before_end(key, self.to);
}

static inline bool key_range_is_empty(struct key_range self)
{
    return !key_is_before_end(self.from, self.to);
}

/* Whether a range that ends at `to` goes on past one that ends at `other`. */
static inline bool end_is_later(Bytes to, Bytes other)
{
    return other.len > 0 && key_is_before_end(other, to);
}

static inline bool key_comes_sooner(enum direction direction, Bytes key, Bytes other)
{
    int order = bytes_compare(key, other);

    return direction == FORWARD ? order < 0 : order > 0;
}

/* Leaves in `self` only what a walk meets after `passed`. False if that is nothing. */
static inline bool key_range_skip(struct key_range *self, enum direction direction,
                                  struct key_range passed)
{
    if (direction == FORWARD) {
        self->from = passed.to;
        return passed.to.len > 0 && !key_range_is_empty(*self);
    }
    self->to = passed.from;
    return passed.from.len > 0 && !key_range_is_empty(*self);
}

/* Drops from `self` what a walk meets after the key. The key itself may stay. */
static inline void key_range_stop_at(struct key_range *self, enum direction direction, Bytes key)
{
    if (direction == BACKWARD) {
        self->from = key;
    } else if (key.len > 0) {
        self->to = key;
    }
}

/* Overwrites a prefix with the end of the range of keys that have it. */
static inline Bytes key_past_prefix(Bytes prefix)
{
    while (prefix.len > 0 && ++prefix.data[prefix.len - 1] == 0) {
        prefix.len--;
    }
    return prefix;
}

/* The range of this key alone. It lies in the buffer, which must not be where the key is. */
static inline struct key_range key_range_of_key(Bytes key, struct buffer *room)
{
    room->size = 0;
    buffer_append(room, key);
    *buffer_extend(room, 1) = 0;
    return (struct key_range){bytes_of(room->data, key.len), buffer_bytes(room)};
}

#endif
