/* A connected TCP socket that never blocks. Every byte of a daemon's connections passes through
 * stream_read() and stream_write(). */
#ifndef NET_STREAM_H
#define NET_STREAM_H

#include "base/bytes.h"

enum stream_status {
    STREAM_MOVED, /* at least one byte */
    STREAM_BLOCKED,
    STREAM_ENDED,  /* the other side will send no more */
    STREAM_FAILED, /* see errno */
};

struct stream {
    int descriptor; /* -1 once closed */
    uint64_t written_bytes;
};

/* Takes the descriptor. An other side that vanishes is noticed within a few minutes. */
struct stream stream_open(int descriptor);

/* For links: the stream fails once the other machine has taken nothing for two seconds. */
void stream_watch_closely(struct stream *self);

enum stream_status stream_read(struct stream *self, uint8_t *to, size_t room, size_t *size);
enum stream_status stream_write(struct stream *self, Bytes bytes, size_t *size);

/* How many of the written bytes the other machine has acknowledged. */
uint64_t stream_acknowledged_bytes(const struct stream *self);

/* Tells the other side that nothing more will be written. */
void stream_end(struct stream *self);

void stream_close(struct stream *self);

#endif
