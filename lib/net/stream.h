/* A connected TCP socket that never blocks, with or without TLS. Every byte of a daemon's or a
 * client's connections passes through stream_read() and stream_write(). */
#ifndef NET_STREAM_H
#define NET_STREAM_H

#include "base/bytes.h"
#include "net/tls_context.h"

enum stream_status {
    STREAM_MOVED, /* at least one byte */
    STREAM_BLOCKED,
    STREAM_ENDED,  /* the other side will send no more */
    STREAM_FAILED, /* see `problem` */

    /* The caller sent these bytes in the clear, where TLS was due. The stream is a plain one from
     * now on, so that it can be told so. */
    STREAM_NOT_TLS,
};

enum {
    STREAM_READ_MIN_BYTES = 32 * 1024
};

struct stream {
    int descriptor;      /* -1 once closed */
    uint64_t sent_bytes; /* as they went over the network */
    const char *problem; /* a constant, once it has failed */
    bool read_was_full;  /* the socket may hold more than the last read took */
    bool tls_failed;     /* the problem is with TLS, and not with the network */

    const struct tls_context *tls; /* NULL for a plain stream */
    struct tls_session *session;   /* a caller gets none until it has spoken */
    bool has_heard;
};

/* Takes the descriptor. An other side that vanishes is noticed within a few minutes. */
struct stream stream_open(int descriptor);

/* Before any byte has moved: speak TLS, as the side that accepted or that dialled. With NULL, each
 * does nothing. Reads and writes then carry out the handshake, which the dialler's write starts. */
void stream_accept_tls(struct stream *self, const struct tls_context *tls);
void stream_dial_tls(struct stream *self, const struct tls_context *tls);

/* For links: the stream fails once the other machine has taken nothing for two seconds. */
void stream_watch_closely(struct stream *self);

/* For a stream that is seldom idle: TLS keeps its buffers between messages. */
void stream_expect_traffic(struct stream *self);

/* One system call. `room` is at least STREAM_READ_MIN_BYTES. No bytes stay behind, so the socket
 * shows when to read again; but see stream_has_ended(). A read can give a write something to do. */
enum stream_status stream_read(struct stream *self, uint8_t *to, size_t room, size_t *size);

/* Takes `size` of the bytes, which may be none. What it has taken but not sent yet counts in
 * stream_unsent_bytes(), and goes with the next write, even an empty one. */
enum stream_status stream_write(struct stream *self, Bytes bytes, size_t *size);
size_t stream_unsent_bytes(const struct stream *self);

/* Whether a caller with this much to write should wait for room in the socket. During a handshake
 * it should wait for input instead. */
bool stream_wants_room(const struct stream *self, size_t waiting_bytes);

/* Whether the next read gives STREAM_ENDED, even if the socket shows nothing. */
bool stream_has_ended(const struct stream *self);

bool stream_is_shaking_hands(const struct stream *self);

/* The memory of a handshake that is under way, and of unsent records. */
size_t stream_held_bytes(const struct stream *self);

/* Whom the other side's verified certificate names. NULL without TLS, and during the handshake. */
const struct tls_identity *stream_identity(const struct stream *self);

/* NULL, or a constant that says why the other side is no longer trusted after a reload. */
const char *stream_review(const struct stream *self);

/* How many of `sent_bytes` the other machine has acknowledged. */
uint64_t stream_acknowledged_bytes(const struct stream *self);

/* Tells the other side that nothing more will be written. */
void stream_end(struct stream *self);

/* Writes nothing, so a child may close what it inherited. */
void stream_close(struct stream *self);

#endif
