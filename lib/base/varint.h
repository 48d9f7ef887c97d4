/* Numbers in as few bytes as they need, as in protobuf: seven bits to a byte, the lowest first. */
#ifndef BASE_VARINT_H
#define BASE_VARINT_H

#include "base/bytes.h"

enum {
    VARINT_MAX_BYTES = 10,
    VARINT_BITS = 7,
    VARINT_GOES_ON = 0x80,
};

/* Returns the position after it. */
static inline uint8_t *varint_write(uint8_t *to, uint64_t number)
{
    for (; number >= VARINT_GOES_ON; number >>= VARINT_BITS) {
        *to++ = (uint8_t)(number | VARINT_GOES_ON);
    }
    *to++ = (uint8_t)number;
    return to;
}

/* Takes one from the front of `rest`. False if it is cut short or too long. */
static inline bool varint_take(Bytes *rest, uint64_t *number)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < rest->len && i < VARINT_MAX_BYTES; i++) {
        sum |= (uint64_t)(rest->data[i] & (VARINT_GOES_ON - 1)) << i * VARINT_BITS;
        if (rest->data[i] < VARINT_GOES_ON) {
            *rest = bytes_of(rest->data + i + 1, rest->len - i - 1);
            *number = sum;
            return true;
        }
    }
    return false;
}

#endif
