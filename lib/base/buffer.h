/* A growable byte buffer. A zeroed struct is an empty buffer. */
#ifndef BASE_BUFFER_H
#define BASE_BUFFER_H

#include "base/bytes.h"

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool is_borrowed; /* `data` is not from malloc */
};

/* An empty buffer that allocates nothing until it outgrows this room, such as an array on the
 * stack. It must still be released. */
static inline struct buffer buffer_in(uint8_t *room, size_t room_bytes)
{
    return (struct buffer){.data = room, .capacity = room_bytes, .is_borrowed = true};
}

/* Makes room for `extra` more bytes and returns where they go. `size` is unchanged. */
uint8_t *buffer_reserve(struct buffer *self, size_t extra);

/* Like buffer_reserve(), but the bytes count at once: the caller must fill them. */
uint8_t *buffer_extend(struct buffer *self, size_t extra);

void buffer_append(struct buffer *self, Bytes bytes);

/* Appends text. A NUL follows it, which `size` does not count. */
__attribute__((format(printf, 2, 3))) void buffer_print(struct buffer *self, const char *format,
                                                        ...);

/* Frees the memory and leaves an empty buffer. */
void buffer_release(struct buffer *self);

static inline Bytes buffer_bytes(const struct buffer *self)
{
    return bytes_of(self->data, self->size);
}

#endif
