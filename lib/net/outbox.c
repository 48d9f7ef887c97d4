/* The bytes that wait to be written to one stream. */
#include "net/outbox.h"

#include "base/units.h"

#define KEPT_MAX_BYTES (64 * KIB)

void outbox_release(struct outbox *self)
{
    buffer_release(&self->buffer);
    self->sent_bytes = 0;
}

size_t outbox_waiting_bytes(const struct outbox *self)
{
    return self->buffer.size - self->sent_bytes;
}

static Bytes waiting(const struct outbox *self)
{
    size_t size = outbox_waiting_bytes(self);

    return bytes_of(size > 0 ? self->buffer.data + self->sent_bytes : NULL, size);
}

void outbox_when_written(struct outbox *self, void (*callback)(void *), void *context)
{
    if (self->on_written == NULL) {
        self->on_written = callback;
        self->written_context = context;
        self->bytes_to_mark = outbox_waiting_bytes(self);
    }
}

/* The rest is moved only once it is the smaller part, so that no byte moves often. */
static void drop_sent(struct outbox *self)
{
    Bytes rest = waiting(self);

    if (rest.len == 0 && self->keeps_buffer && self->buffer.capacity <= KEPT_MAX_BYTES) {
        self->buffer.size = 0;
        self->sent_bytes = 0;
    } else if (rest.len <= self->sent_bytes) {
        struct buffer smaller = {0};

        if (rest.len > 0) {
            buffer_append(&smaller, rest);
        }
        outbox_release(self);
        self->buffer = smaller;
    }
}

bool outbox_write(struct outbox *self, struct stream *stream)
{
    size_t size = 0;

    if (stream_write(stream, waiting(self), &size) == STREAM_FAILED) {
        return false;
    }
    self->bytes_to_mark -= min_u64(size, self->bytes_to_mark);
    if (self->on_written != NULL && self->bytes_to_mark == 0 && stream_unsent_bytes(stream) == 0) {
        self->on_written(self->written_context);
        self->on_written = NULL;
    }
    self->sent_bytes += size;
    drop_sent(self);
    return true;
}
