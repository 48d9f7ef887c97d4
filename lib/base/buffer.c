/* A growable byte buffer. */
#include "base/buffer.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"

enum {
    FIRST_CAPACITY = 64
};

static void grow(struct buffer *self, size_t extra)
{
    uint8_t *old = self->data;

    self->capacity = max_u64(self->size + extra, max_u64(2 * self->capacity, FIRST_CAPACITY));
    self->data = memory_resize(self->is_borrowed ? NULL : old, self->capacity, 1);
    if (self->is_borrowed && old != NULL) {
        memcpy(self->data, old, self->size);
    }
    self->is_borrowed = false;
}

uint8_t *buffer_reserve(struct buffer *self, size_t extra)
{
    if (self->data == NULL || extra > self->capacity - self->size) {
        grow(self, extra);
    }
    return self->data + self->size;
}

uint8_t *buffer_extend(struct buffer *self, size_t extra)
{
    uint8_t *room = buffer_reserve(self, extra);

    self->size += extra;
    return room;
}

void buffer_append(struct buffer *self, Bytes bytes)
{
    bytes_write(buffer_extend(self, bytes.len), bytes);
}

void buffer_print(struct buffer *self, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    INVARIANT(length >= 0);

    size_t room = (size_t)length + 1;
    va_start(arguments, format);
    vsnprintf((char *)buffer_reserve(self, room), room, format, arguments);
    va_end(arguments);
    self->size += (size_t)length;
}

void buffer_release(struct buffer *self)
{
    if (!self->is_borrowed) {
        free(self->data);
    }
    *self = (struct buffer){0};
}
