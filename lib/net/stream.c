/* A connected TCP socket that never blocks. */
#include "net/stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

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

static enum stream_status status_of(ssize_t result, size_t *size)
{
    *size = result > 0 ? (size_t)result : 0;
    if (result >= 0) {
        return result > 0 ? STREAM_MOVED : STREAM_ENDED;
    }
    return errno == EAGAIN || errno == EINTR ? STREAM_BLOCKED : STREAM_FAILED;
}

enum stream_status stream_read(struct stream *self, uint8_t *to, size_t room, size_t *size)
{
    return status_of(recv(self->descriptor, to, room, 0), size);
}

enum stream_status stream_write(struct stream *self, Bytes bytes, size_t *size)
{
    enum stream_status status =
        status_of(send(self->descriptor, bytes.data, bytes.len, MSG_NOSIGNAL), size);

    self->written_bytes += *size;
    return status;
}

uint64_t stream_acknowledged_bytes(const struct stream *self)
{
    int unacknowledged = 0;

    if (ioctl(self->descriptor, SIOCOUTQ, &unacknowledged) != 0) {
        return 0;
    }
    return self->written_bytes - (uint64_t)unacknowledged;
}

void stream_end(struct stream *self)
{
    shutdown(self->descriptor, SHUT_WR);
}

void stream_close(struct stream *self)
{
    close(self->descriptor);
    self->descriptor = -1;
}
