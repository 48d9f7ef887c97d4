/* A connection to a Redis server whose keys are imported. */
#include "cli/bulk/redis_link.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/units.h"

static ssize_t receive(void *context, char *to, size_t size)
{
    const struct redis_link *self = context;
    ssize_t got = 0;

    loader_await_input(self->loader, self->socket);
    do {
        got = recv(self->socket, to, size, 0);
    } while (got < 0 && errno == EINTR);
    return got;
}

/* Returns the socket, or -1. The timeout for sending bounds connect() too. */
static int dial(const struct addrinfo *endpoint, uint32_t timeout_ms, struct error *error)
{
    uint64_t timeout_us = timeout_ms * MILLISECOND_US;
    struct timeval timeout = {(time_t)(timeout_us / SECOND_US),
                              (suseconds_t)(timeout_us % SECOND_US)};
    int descriptor = socket(endpoint->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (descriptor >= 0 &&
        setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) == 0 &&
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) == 0 &&
        connect(descriptor, endpoint->ai_addr, endpoint->ai_addrlen) == 0) {
        return descriptor;
    }

    error_set(error, "cannot connect: %s", strerror(errno == EINPROGRESS ? ETIMEDOUT : errno));
    if (descriptor >= 0) {
        close(descriptor);
    }
    return -1;
}

bool redis_link_open(struct redis_link *self, const struct address *address, uint32_t timeout_ms)
{
    struct addrinfo *endpoints = address_resolve(address, &self->problem);
    if (endpoints == NULL) {
        return false;
    }

    self->socket = -1;
    for (struct addrinfo *each = endpoints; each != NULL && self->socket < 0;
         each = each->ai_next) {
        self->socket = dial(each, timeout_ms, &self->problem);
    }
    freeaddrinfo(endpoints);
    if (self->socket < 0) {
        return false;
    }

    self->replies = fopencookie(self, "rb", (cookie_io_functions_t){.read = receive});
    INVARIANT(self->replies != NULL);
    return true;
}

void redis_link_close(struct redis_link *self)
{
    if (self->replies != NULL) {
        fclose(self->replies);
        close(self->socket);
    }
    buffer_release(&self->commands);
    buffer_release(&self->part.text);
}

void redis_link_queue(struct redis_link *self, const Bytes *words, size_t count)
{
    buffer_print(&self->commands, "*%zu\r\n", count);
    for (size_t i = 0; i < count; i++) {
        buffer_print(&self->commands, "$%zu\r\n", words[i].len);
        buffer_append(&self->commands, words[i]);
        buffer_append(&self->commands, bytes_of_text("\r\n"));
    }
}

bool redis_link_read(struct redis_link *self, size_t max_bytes)
{
    for (size_t sent = 0; sent < self->commands.size;) {
        ssize_t size = send(self->socket, self->commands.data + sent, self->commands.size - sent,
                            MSG_NOSIGNAL);
        if (size < 0 && errno != EINTR) {
            return error_set(&self->problem, "%s",
                             errno == EAGAIN ? "it does not answer" : strerror(errno));
        }
        sent += size > 0 ? (size_t)size : 0;
    }
    self->commands.size = 0;
    return redis_read_part(self->replies, max_bytes, &self->part, &self->problem);
}

bool redis_link_got(struct redis_link *self, enum resp_type type)
{
    if (self->part.type == RESP_ERROR) {
        return error_set(&self->problem, "it says: %s", (const char *)self->part.text.data);
    }
    return self->part.type == type || error_set(&self->problem, "it does not answer as Redis does");
}
