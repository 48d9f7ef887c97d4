/* A connection to a Redis server whose keys are imported. */
#include "cli/commands/bulk/redis_link.h"

#include <ctype.h>
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/units.h"

#define RECEIVE_BYTES (64 * KIB)
#define SHORT_MAX_BYTES (64 * KIB)
#define NOT_REDIS "it does not answer as Redis does"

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
    self->is_open = self->socket >= 0;
    return self->is_open;
}

void redis_link_close(struct redis_link *self)
{
    if (self->is_open) {
        close(self->socket);
    }
    self->is_open = false;
    self->part.type = RESP_STATUS;
    self->unread = (Bytes){0};
    buffer_release(&self->input);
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

static bool fail(struct redis_link *self)
{
    return error_set(&self->problem, "%s",
                     errno == EAGAIN ? "it does not answer" : strerror(errno));
}

static bool send_commands(struct redis_link *self)
{
    for (size_t sent = 0; sent < self->commands.size;) {
        ssize_t size = send(self->socket, self->commands.data + sent, self->commands.size - sent,
                            MSG_NOSIGNAL);
        if (size < 0 && errno != EINTR) {
            return fail(self);
        }
        sent += size > 0 ? (size_t)size : 0;
    }
    self->commands.size = 0;
    return true;
}

/* Adds to what is unread. */
static bool receive(struct redis_link *self)
{
    ssize_t got = 0;

    if (self->unread.len > 0) {
        memmove(self->input.data, self->unread.data, self->unread.len);
    }
    self->input.size = self->unread.len;

    loader_await_input(self->loader, self->socket);
    do {
        got = recv(self->socket, buffer_reserve(&self->input, RECEIVE_BYTES), RECEIVE_BYTES, 0);
    } while (got < 0 && errno == EINTR);

    self->input.size += got > 0 ? (size_t)got : 0;
    self->unread = buffer_bytes(&self->input);
    return got > 0 ||
           (got < 0 ? fail(self) : error_set(&self->problem, "it closed the connection"));
}

static bool read_bulk(struct redis_link *self, uint64_t size, size_t max_bytes)
{
    struct buffer *text = &self->part.text;
    enum resp_reading reading;

    /* With room for the NUL, so that a large value is not moved for it. */
    buffer_reserve(text, min_u64(size, max_bytes) + 1);
    for (uint64_t left = size; left > 0;) {
        if (self->unread.len == 0 && !receive(self)) {
            return false;
        }

        size_t taken = min_u64(left, self->unread.len);
        buffer_append(text, bytes_of(self->unread.data, min_u64(taken, max_bytes - text->size)));
        self->unread = bytes_of(self->unread.data + taken, self->unread.len - taken);
        left -= taken;
    }

    while ((reading = resp_bulk_end_read(&self->unread)) == RESP_INCOMPLETE) {
        if (!receive(self)) {
            return false;
        }
    }
    return reading == RESP_COMPLETE || error_set(&self->problem, NOT_REDIS);
}

bool redis_link_read(struct redis_link *self, size_t max_bytes)
{
    struct redis_part *part = &self->part;
    struct resp_item head;
    enum resp_reading reading;

    if (!send_commands(self)) {
        return false;
    }
    while ((reading = resp_head_read(&self->unread, &head)) == RESP_INCOMPLETE) {
        if (!receive(self)) {
            return false;
        }
    }
    if (reading == RESP_BROKEN) {
        return error_set(&self->problem, NOT_REDIS);
    }

    part->type = head.type;
    part->number = head.number;
    part->text.size = 0;
    for (size_t i = 0; head.type != RESP_BULK && i < head.text.len; i++) {
        *buffer_extend(&part->text, 1) = isprint(head.text.data[i]) ? head.text.data[i] : '?';
    }
    if (head.type == RESP_BULK && head.number >= 0 &&
        !read_bulk(self, (uint64_t)head.number, max_bytes)) {
        return false;
    }
    *buffer_reserve(&part->text, 1) = '\0';
    return true;
}

bool redis_link_got(struct redis_link *self, enum resp_type type)
{
    if (self->part.type == RESP_ERROR) {
        return error_set(&self->problem, "it says: %s", (const char *)self->part.text.data);
    }
    return self->part.type == type || error_set(&self->problem, NOT_REDIS);
}

bool redis_link_expect(struct redis_link *self, enum resp_type type)
{
    return redis_link_read(self, SHORT_MAX_BYTES) && redis_link_got(self, type);
}

bool redis_link_has_error(const struct redis_link *self, const char *start)
{
    return self->part.type == RESP_ERROR &&
           bytes_start_with(buffer_bytes(&self->part.text), bytes_of_text(start));
}

bool redis_link_skip_items(struct redis_link *self)
{
    for (uint64_t left = 0;; left--) {
        left += self->part.type == RESP_ARRAY && self->part.number > 0 ? (uint64_t)self->part.number
                                                                       : 0;
        if (left == 0) {
            return true;
        }
        if (!redis_link_read(self, 0)) {
            return false;
        }
    }
}
