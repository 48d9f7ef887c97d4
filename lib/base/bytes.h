/* A view of binary data that someone else owns, and big-endian integers inside such data. */
#ifndef BASE_BYTES_H
#define BASE_BYTES_H

#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* The type of protobuf-c's `bytes` fields, so that nothing is converted on the way to a message.
 * `data` may be NULL when `len` is 0. Treat the contents as constant unless you made them. */
typedef ProtobufCBinaryData Bytes;

static inline Bytes bytes_of(const void *data, size_t size)
{
    return (Bytes){.len = size, .data = (uint8_t *)data};
}

static inline Bytes bytes_of_text(const char *text)
{
    return bytes_of(text, strlen(text));
}

/* Byte order; a prefix sorts before what extends it. */
static inline int bytes_compare(Bytes a, Bytes b)
{
    size_t shared = a.len < b.len ? a.len : b.len;
    int order = shared > 0 ? memcmp(a.data, b.data, shared) : 0;

    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

static inline bool bytes_equal(Bytes a, Bytes b)
{
    return a.len == b.len && bytes_compare(a, b) == 0;
}

static inline bool bytes_start_with(Bytes bytes, Bytes prefix)
{
    return bytes.len >= prefix.len && bytes_equal(bytes_of(bytes.data, prefix.len), prefix);
}

/* Copies the contents to `to`, and returns the position after them. */
static inline uint8_t *bytes_write(uint8_t *to, Bytes bytes)
{
    if (bytes.len > 0) {
        memcpy(to, bytes.data, bytes.len);
    }
    return to + bytes.len;
}

static inline void bytes_write_u32(uint8_t *to, uint32_t number)
{
    to[0] = (uint8_t)(number >> 24);
    to[1] = (uint8_t)(number >> 16);
    to[2] = (uint8_t)(number >> 8);
    to[3] = (uint8_t)number;
}

static inline void bytes_write_u64(uint8_t *to, uint64_t number)
{
    bytes_write_u32(to, (uint32_t)(number >> 32));
    bytes_write_u32(to + 4, (uint32_t)number);
}

static inline uint32_t bytes_read_u32(const uint8_t *from)
{
    return (uint32_t)from[0] << 24 | (uint32_t)from[1] << 16 | (uint32_t)from[2] << 8 | from[3];
}

static inline uint64_t bytes_read_u64(const uint8_t *from)
{
    return (uint64_t)bytes_read_u32(from) << 32 | bytes_read_u32(from + 4);
}

#endif
