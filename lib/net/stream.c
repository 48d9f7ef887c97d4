/* A connected TCP socket that never blocks, with or without TLS. */
#include "net/stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/invariant.h"
#include "net/tls_session.h"

/* Bytes are encrypted a piece at a time, so that a full socket leaves little waiting here; and only
 * so many in one write, so that a fast reader does not hold up the loop. */
#define PIECE_BYTES (64 * KIB)
#define WRITE_MAX_BYTES (4 * MIB)

/* About what OpenSSL holds for a handshake, with the longest chain of certificates that it takes.
 */
#define HANDSHAKE_BYTES (96 * KIB)

enum {
    KEEPALIVE_IDLE_S = 120,
    KEEPALIVE_INTERVAL_S = 10,

    /* TCP retransmits after about 0.2, 0.6, 1.4 and 3 s. Giving up before the last keeps every gap
     * under a second, so that a partition that heals is not followed by a long silence. */
    LINK_TIMEOUT_MS = 2000,
    LINK_KEEPALIVE_S = 1,
};

/* These fail only on a socket that is broken already, which the next read reports. */
static void set_option(const struct stream *self, int level, int name, int value)
{
    setsockopt(self->descriptor, level, name, &value, sizeof(value));
}

struct stream stream_open(int descriptor)
{
    struct stream self = {.descriptor = descriptor};

    set_option(&self, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(&self, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(&self, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    set_option(&self, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    return self;
}

void stream_watch_closely(struct stream *self)
{
    set_option(self, IPPROTO_TCP, TCP_USER_TIMEOUT, LINK_TIMEOUT_MS);
    set_option(self, IPPROTO_TCP, TCP_KEEPIDLE, LINK_KEEPALIVE_S);
    set_option(self, IPPROTO_TCP, TCP_KEEPINTVL, LINK_KEEPALIVE_S);
}

void stream_expect_traffic(struct stream *self)
{
    if (self->session != NULL) {
        tls_session_keep_buffers(self->session);
    }
}

void stream_accept_tls(struct stream *self, const struct tls_context *tls)
{
    self->tls = tls;
}

void stream_dial_tls(struct stream *self, const struct tls_context *tls)
{
    self->tls = tls;
    self->session = tls != NULL ? tls_session_create(tls, true) : NULL;
}

static enum stream_status status_of(struct stream *self, ssize_t result, size_t *size)
{
    *size = result > 0 ? (size_t)result : 0;
    if (result >= 0) {
        return result > 0 ? STREAM_MOVED : STREAM_ENDED;
    }
    if (errno == EAGAIN || errno == EINTR) {
        return STREAM_BLOCKED;
    }
    self->problem = strerrordesc_np(errno);
    return STREAM_FAILED;
}

static enum stream_status receive(struct stream *self, uint8_t *to, size_t room, size_t *size)
{
    enum stream_status status = status_of(self, recv(self->descriptor, to, room, 0), size);

    self->read_was_full = *size == room;
    return status;
}

static enum stream_status transmit(struct stream *self, Bytes bytes, size_t *size)
{
    enum stream_status status =
        status_of(self, send(self->descriptor, bytes.data, bytes.len, MSG_NOSIGNAL), size);

    self->sent_bytes += *size;
    return status;
}

/* Returns false if the socket has failed. */
static bool send_records(struct stream *self)
{
    Bytes records = tls_session_output(self->session);
    size_t size = 0;

    if (records.len > 0 && transmit(self, records, &size) == STREAM_FAILED) {
        return false;
    }
    tls_session_drop_output(self->session, size);
    return true;
}

/* The session's last record tells the other side why. */
static enum stream_status fail_tls(struct stream *self, const char *problem)
{
    send_records(self);
    self->problem = problem;
    self->tls_failed = true;
    return STREAM_FAILED;
}

/* The first byte shows whether the other side speaks TLS at all. */
static enum stream_status hear_first(struct stream *self, uint8_t byte)
{
    bool dialled = self->session != NULL;

    self->has_heard = true;
    if (dialled && byte != TLS_HANDSHAKE_BYTE && byte != TLS_ALERT_BYTE) {
        return fail_tls(self, "it does not speak TLS");
    }
    if (!dialled && byte != TLS_HANDSHAKE_BYTE) {
        self->tls = NULL;
        return STREAM_NOT_TLS;
    }
    if (!dialled) {
        self->session = tls_session_create(self->tls, false);
    }
    return STREAM_MOVED;
}

/* The records are read into the caller's own buffer, far enough in that what they hold, with the
 * part of a record that came earlier, can be written from its start without catching up on them. */
static enum stream_status read_tls(struct stream *self, uint8_t *to, size_t room, size_t *size)
{
    uint8_t *records = to + TLS_RECORD_MAX_BYTES;

    INVARIANT(room >= STREAM_READ_MIN_BYTES);
    *size = 0;
    if (stream_has_ended(self)) {
        return STREAM_ENDED;
    }

    enum stream_status status = receive(self, records, room - TLS_RECORD_MAX_BYTES, size);
    if (status == STREAM_MOVED && !self->has_heard) {
        status = hear_first(self, records[0]);
    }
    if (status == STREAM_NOT_TLS) {
        memmove(to, records, *size);
    }
    if (status != STREAM_MOVED) {
        return status;
    }

    const char *problem = tls_session_decrypt(self->session, bytes_of(records, *size), to, size);
    if (problem != NULL) {
        return fail_tls(self, problem);
    }
    if (*size > 0) {
        return STREAM_MOVED;
    }
    return stream_has_ended(self) ? STREAM_ENDED : STREAM_BLOCKED;
}

enum stream_status stream_read(struct stream *self, uint8_t *to, size_t room, size_t *size)
{
    return self->tls == NULL ? receive(self, to, room, size) : read_tls(self, to, room, size);
}

static enum stream_status write_tls(struct stream *self, Bytes bytes, size_t *size)
{
    size_t most = stream_is_shaking_hands(self) ? 0 : min_u64(bytes.len, WRITE_MAX_BYTES);

    *size = 0;
    while (self->session != NULL) {
        if (!send_records(self)) {
            return STREAM_FAILED;
        }
        if (*size == most || stream_unsent_bytes(self) > 0) {
            break;
        }

        Bytes piece = bytes_of(bytes.data + *size, min_u64(most - *size, PIECE_BYTES));
        const char *problem = tls_session_encrypt(self->session, piece);
        if (problem != NULL) {
            return fail_tls(self, problem);
        }
        *size += piece.len;
    }
    return *size > 0 ? STREAM_MOVED : STREAM_BLOCKED;
}

enum stream_status stream_write(struct stream *self, Bytes bytes, size_t *size)
{
    return self->tls == NULL ? transmit(self, bytes, size) : write_tls(self, bytes, size);
}

size_t stream_unsent_bytes(const struct stream *self)
{
    return self->session != NULL ? tls_session_output(self->session).len : 0;
}

bool stream_wants_room(const struct stream *self, size_t waiting_bytes)
{
    return stream_unsent_bytes(self) > 0 || (waiting_bytes > 0 && !stream_is_shaking_hands(self));
}

bool stream_has_ended(const struct stream *self)
{
    return self->session != NULL && tls_session_has_ended(self->session);
}

bool stream_is_shaking_hands(const struct stream *self)
{
    return self->tls != NULL &&
           (self->session == NULL || !tls_session_is_established(self->session));
}

size_t stream_held_bytes(const struct stream *self)
{
    if (self->session == NULL) {
        return 0;
    }
    return stream_is_shaking_hands(self) ? HANDSHAKE_BYTES : stream_unsent_bytes(self);
}

const struct tls_identity *stream_identity(const struct stream *self)
{
    return self->session != NULL ? tls_session_identity(self->session) : NULL;
}

const char *stream_review(const struct stream *self)
{
    return self->session != NULL ? tls_session_review(self->session) : NULL;
}

uint64_t stream_acknowledged_bytes(const struct stream *self)
{
    int unacknowledged = 0;

    if (ioctl(self->descriptor, SIOCOUTQ, &unacknowledged) != 0) {
        return 0;
    }
    return self->sent_bytes - (uint64_t)unacknowledged;
}

void stream_end(struct stream *self)
{
    if (self->session != NULL) {
        tls_session_end(self->session);
        send_records(self);
    }
    shutdown(self->descriptor, SHUT_WR);
}

void stream_close(struct stream *self)
{
    tls_session_destroy(self->session);
    self->session = NULL;
    close(self->descriptor);
    self->descriptor = -1;
}
