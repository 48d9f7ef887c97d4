/* One end of a feed. */
#include "feed/feed.h"

#define FRAME_MAX_BYTES (256 * KIB)
#define WINDOW_BYTES (4 * MIB)
#define KEPT_BYTES (64 * KIB) /* of an empty buffer */

/* An acknowledgement waits this long for data that it can travel with. */
#define REPORT_DELAY_US (20 * MILLISECOND_US)
#define RESEND_US (300 * MILLISECOND_US)

enum {
    LENGTH_BYTES = sizeof(uint32_t)
};

static uint64_t now_us(const struct feed *self)
{
    return self->host->now_us(self->host);
}

void feed_release(struct feed *self)
{
    buffer_release(&self->output);
    buffer_release(&self->input);
}

void feed_put(struct feed *self, const FeedItem *item)
{
    size_t start = self->output.size;

    buffer_extend(&self->output, LENGTH_BYTES);
    message_append(item, &self->output);
    bytes_write_u32(self->output.data + start,
                    (uint32_t)(self->output.size - start - LENGTH_BYTES));
}

void feed_put_packed(struct feed *self, Bytes item)
{
    bytes_write_u32(buffer_extend(&self->output, LENGTH_BYTES), (uint32_t)item.len);
    buffer_append(&self->output, item);
}

static uint64_t output_end(const struct feed *self)
{
    return self->output_start + self->output.size;
}

size_t feed_backlog(const struct feed *self)
{
    return output_end(self) - self->acknowledged;
}

/* Drops the front once it is at least half, so that each byte is moved about once. */
static bool drop_front(struct buffer *buffer, size_t size_bytes)
{
    if (size_bytes == 0 || size_bytes < buffer->size - size_bytes) {
        return false;
    }

    buffer->size -= size_bytes;
    memmove(buffer->data, buffer->data + size_bytes, buffer->size);
    if (buffer->size == 0 && buffer->capacity > KEPT_BYTES) {
        buffer_release(buffer);
    }
    return true;
}

static void note_acknowledged(struct feed *self, uint64_t offset)
{
    if (offset <= self->acknowledged || offset > output_end(self)) {
        return;
    }

    self->acknowledged = offset;
    self->sent = max_u64(self->sent, offset);
    self->resend_at_us = self->heard_us + RESEND_US;
    if (drop_front(&self->output, offset - self->output_start)) {
        self->output_start = offset;
    }
}

void feed_receive(struct feed *self, const Feed *frame)
{
    self->heard_us = now_us(self);
    note_acknowledged(self, frame->received);

    if (frame->offset <= self->received && self->received - frame->offset < frame->data.len) {
        size_t known = self->received - frame->offset;

        buffer_append(&self->input, bytes_of(frame->data.data + known, frame->data.len - known));
        self->received = frame->offset + frame->data.len;
    }
    if (frame->kind == FEED__KIND__PROBE || self->received - self->reported >= FRAME_MAX_BYTES) {
        self->report_at_us = 1;
    } else if (frame->data.len > 0 && self->report_at_us == 0) {
        self->report_at_us = self->heard_us + REPORT_DELAY_US;
    }
}

FeedItem *feed_take(struct feed *self, uint64_t limit, struct arena *arena)
{
    uint64_t end = min_u64(limit, self->received);

    if (end < self->taken + LENGTH_BYTES) {
        return NULL;
    }

    const uint8_t *next = self->input.data + self->input.size - (self->received - self->taken);
    size_t length = bytes_read_u32(next);
    if (end < self->taken + LENGTH_BYTES + length) {
        return NULL;
    }

    FeedItem *item =
        message_unpack(&feed_item__descriptor, bytes_of(next + LENGTH_BYTES, length), arena);
    self->taken += LENGTH_BYTES + length;
    drop_front(&self->input, self->input.size - (self->received - self->taken));
    if (item == NULL || (unsigned)item->topic > TOPIC_KIND__SHARD_CHANNEL) {
        return message_create(&feed_item__descriptor, arena);
    }
    return item;
}

Feed feed_frame(const struct feed *self, Feed__Kind kind)
{
    Feed frame = FEED__INIT;

    frame.purpose = self->purpose;
    frame.kind = kind;
    frame.session = self->session;
    frame.token = self->token;
    frame.received = self->received;
    return frame;
}

void feed_send(struct feed *self, const Feed *frame)
{
    self->reported = self->received;
    self->report_at_us = 0;
    self->host->send(self->host, self->peer, MESSAGE_FEED, frame);
}

static void send_data(struct feed *self)
{
    uint64_t end = min_u64(output_end(self), self->acknowledged + WINDOW_BYTES);

    while (self->sent < end) {
        Feed frame = feed_frame(self, FEED__KIND__DATA);

        frame.offset = self->sent;
        frame.data = bytes_of(self->output.data + (self->sent - self->output_start),
                              min_u64(end - self->sent, FRAME_MAX_BYTES));
        self->sent += frame.data.len;
        feed_send(self, &frame);
    }
}

uint64_t feed_flush(struct feed *self)
{
    if (feed_backlog(self) == 0 && self->report_at_us == 0) {
        return NEVER;
    }

    /* What still waits for the network is not lost. */
    uint64_t time_us = now_us(self);
    if (self->sent == self->acknowledged || time_us >= self->resend_at_us) {
        self->resend_at_us = time_us + RESEND_US;
        if (self->host->backlog(self->host, self->peer) < FRAME_MAX_BYTES) {
            self->sent = self->acknowledged;
        }
    }
    send_data(self);

    if (self->report_at_us != 0 && time_us >= self->report_at_us) {
        Feed frame = feed_frame(self, FEED__KIND__DATA);
        feed_send(self, &frame);
    }
    return min_u64(self->report_at_us != 0 ? self->report_at_us : NEVER,
                   feed_backlog(self) > 0 ? self->resend_at_us : NEVER);
}
