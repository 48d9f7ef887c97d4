/* A listening port. */
#include "net/listener.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"

enum {
    BACKLOG = 4096,
    ACCEPTS_PER_TURN = 64,
};

#define WARNING_INTERVAL_US (60 * SECOND_US)

struct listener {
    size_t count;
    int descriptors[LISTENER_ENDPOINTS_MAX];
    struct event *events[LISTENER_ENDPOINTS_MAX];
    struct event *retry;
    uint64_t next_warning_us;
    listener_accepted *on_accepted;
    void *owner;
};

/* Returns 0 or an errno. */
static int bind_endpoint(struct listener *self, const struct addrinfo *endpoint,
                         bool even_if_absent)
{
    const int yes = 1;
    int descriptor = socket(endpoint->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (descriptor < 0) {
        return errno;
    }
    if (setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) != 0 ||
        (even_if_absent &&
         setsockopt(descriptor, IPPROTO_IP, IP_FREEBIND, &yes, sizeof(yes)) != 0) ||
        bind(descriptor, endpoint->ai_addr, endpoint->ai_addrlen) != 0 ||
        listen(descriptor, BACKLOG) != 0) {
        int cause = errno;

        close(descriptor);
        return cause;
    }
    self->descriptors[self->count++] = descriptor;
    return 0;
}

static bool came_earlier(const struct addrinfo *first, const struct addrinfo *endpoint)
{
    for (const struct addrinfo *each = first; each != endpoint; each = each->ai_next) {
        if (each->ai_addrlen == endpoint->ai_addrlen &&
            memcmp(each->ai_addr, endpoint->ai_addr, each->ai_addrlen) == 0) {
            return true;
        }
    }
    return false;
}

/* A name may stand for endpoints that this machine lacks, such as ::1 without IPv6. */
static int bind_endpoints(struct listener *self, const struct addrinfo *first)
{
    int cause = 0;

    for (const struct addrinfo *each = first; each != NULL && self->count < LISTENER_ENDPOINTS_MAX;
         each = each->ai_next) {
        if (came_earlier(first, each)) {
            continue;
        }
        cause = bind_endpoint(self, each, false);
        if (cause != 0 && cause != EADDRNOTAVAIL && cause != EAFNOSUPPORT) {
            return cause;
        }
    }
    return self->count > 0 ? 0 : cause;
}

/* At boot, one address of a name may come up after the others. Those bound already are in use. */
static void bind_absent_endpoints(struct listener *self, const struct addrinfo *first)
{
    for (const struct addrinfo *each = first; each != NULL && self->count < LISTENER_ENDPOINTS_MAX;
         each = each->ai_next) {
        bind_endpoint(self, each, true);
    }
}

struct listener *listener_bind(const struct address *address, struct error *error)
{
    struct addrinfo *endpoints = address_resolve(address, error);
    if (endpoints == NULL) {
        return NULL;
    }

    struct listener *self = memory_zeroed(1, sizeof(*self));
    int cause = bind_endpoints(self, endpoints);
    if (cause == 0) {
        bind_absent_endpoints(self, endpoints);
    }
    freeaddrinfo(endpoints);

    if (cause != 0) {
        error_set(error, "cannot listen on %s: %s", address_format(address).text,
                  cause == EADDRINUSE ? "the port is in use" : strerror(cause));
        listener_close(self);
        return NULL;
    }
    return self;
}

/* A connection that cannot be accepted stays ready, and would wake the loop without end. */
static void rest(struct listener *self, int cause)
{
    for (size_t i = 0; i < self->count; i++) {
        event_del(self->events[i]);
    }
    loop_add_timed(self->retry, LISTENER_RETRY_US);

    if (loop_now_us() >= self->next_warning_us) {
        self->next_warning_us = loop_now_us() + WARNING_INTERVAL_US;
        log_warning("cannot accept connections for now: %s", strerror(cause));
    }
}

static void on_retry(int descriptor, short what, void *context)
{
    struct listener *self = context;

    (void)descriptor;
    (void)what;
    for (size_t i = 0; i < self->count; i++) {
        event_add(self->events[i], NULL);
    }
}

static void on_ready(int descriptor, short what, void *context)
{
    struct listener *self = context;

    (void)what;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct sockaddr_storage from;
        socklen_t size = sizeof(from);
        int accepted =
            accept4(descriptor, (struct sockaddr *)&from, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (accepted < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
                rest(self, errno);
            }
            return;
        }
        self->on_accepted(self->owner, accepted, (struct sockaddr *)&from);
    }
}

void listener_start(struct listener *self, struct loop *loop, listener_accepted *on_accepted,
                    void *owner)
{
    self->on_accepted = on_accepted;
    self->owner = owner;
    self->retry = loop_new_event(loop, -1, 0, on_retry, self);
    for (size_t i = 0; i < self->count; i++) {
        self->events[i] =
            loop_new_event(loop, self->descriptors[i], EV_READ | EV_PERSIST, on_ready, self);
        event_add(self->events[i], NULL);
    }
}

const int *listener_descriptors(const struct listener *self, size_t *count)
{
    *count = self->count;
    return self->descriptors;
}

void listener_discard_waiting(struct listener *self)
{
    for (size_t i = 0; i < self->count; i++) {
        for (int waiting = 0; waiting <= BACKLOG; waiting++) {
            int accepted = accept4(self->descriptors[i], NULL, NULL, SOCK_CLOEXEC);

            if (accepted < 0) {
                break;
            }
            close(accepted);
        }
    }
}

void listener_stop(struct listener *self)
{
    for (size_t i = 0; i < self->count; i++) {
        event_free(self->events[i]);
    }
    event_free(self->retry);
}

void listener_close(struct listener *self)
{
    for (size_t i = 0; self != NULL && i < self->count; i++) {
        close(self->descriptors[i]);
    }
    free(self);
}
