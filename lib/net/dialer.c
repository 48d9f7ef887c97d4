/* Dials an address again and again until it answers. */
#include "net/dialer.h"

#include <errno.h>
#include <event2/dns.h>
#include <stdio.h>
#include <sys/queue.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"

#define BACKOFF_MIN_US (10 * MILLISECOND_US)
#define BACKOFF_MAX_US (200 * MILLISECOND_US)
#define LOOKUP_RETRY_US SECOND_US

/* Less than the second after which TCP repeats a SYN, so that a healed path is found sooner. */
#define CONNECT_TIMEOUT_US (750 * MILLISECOND_US)

/* A question to DNS. It outlives a dialer that stops, because the answer still comes. */
struct lookup {
    struct dialer *dialer; /* NULL once nobody waits */
    LIST_ENTRY(lookup) entry;
};

struct resolver {
    struct loop *loop;
    struct evdns_base *dns; /* made at the first name */
    LIST_HEAD(, lookup) lookups;
};

struct dialer {
    struct resolver *resolver;
    dialer_connected *on_connected;
    void *owner;

    struct address address;
    uint64_t backoff_us;
    size_t failures; /* picks among the endpoints of a name */
    bool lookup_failing;

    struct event *pause;
    struct lookup *lookup;
    struct event *connecting; /* owns its descriptor */
};

struct resolver *resolver_create(struct loop *loop)
{
    struct resolver *self = memory_zeroed(1, sizeof(*self));

    self->loop = loop;
    return self;
}

void resolver_destroy(struct resolver *self)
{
    struct lookup *next = NULL;

    if (self->dns != NULL) {
        evdns_base_free(self->dns, 0);
    }
    for (struct lookup *each = LIST_FIRST(&self->lookups); each != NULL; each = next) {
        next = LIST_NEXT(each, entry);
        free(each);
    }
    free(self);
}

static struct evdns_base *resolver_dns(struct resolver *self)
{
    if (self->dns == NULL) {
        self->dns = evdns_base_new(loop_base(self->loop), EVDNS_BASE_DISABLE_WHEN_INACTIVE);
        INVARIANT(self->dns != NULL);

        /* Without the file, this still reads /etc/hosts and falls back on a local server. */
        evdns_base_resolv_conf_parse(self->dns, DNS_OPTIONS_ALL, "/etc/resolv.conf");
    }
    return self->dns;
}

static void pause_before_attempt(struct dialer *self)
{
    loop_add_timed(self->pause, self->backoff_us);
    self->backoff_us = min_u64(max_u64(2 * self->backoff_us, BACKOFF_MIN_US), BACKOFF_MAX_US);
}

static void give_up_attempt(struct dialer *self, int descriptor)
{
    if (descriptor >= 0) {
        close(descriptor);
    }
    self->failures++;
    pause_before_attempt(self);
}

static void on_connect_ended(int descriptor, short what, void *context)
{
    struct dialer *self = context;
    int cause = ETIMEDOUT;
    socklen_t size = sizeof(cause);

    event_free(self->connecting);
    self->connecting = NULL;
    if ((what & EV_WRITE) != 0) {
        getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &cause, &size);
    }

    if (cause == 0) {
        self->on_connected(self->owner, descriptor);
    } else {
        give_up_attempt(self, descriptor);
    }
}

static const struct addrinfo *pick_endpoint(const struct addrinfo *first, size_t failures)
{
    const struct addrinfo *picked = first;
    size_t count = 1;

    for (const struct addrinfo *each = first->ai_next; each != NULL; each = each->ai_next) {
        count++;
    }
    for (size_t skipped = 0; skipped < failures % count && picked->ai_next != NULL; skipped++) {
        picked = picked->ai_next;
    }
    return picked;
}

static void start_connecting(struct dialer *self, const struct addrinfo *endpoints)
{
    const struct addrinfo *endpoint = pick_endpoint(endpoints, self->failures);
    const int yes = 1;
    int descriptor = socket(endpoint->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    /* SO_REUSEADDR: the port that we happen to dial from must not keep a daemon from starting. */
    if (descriptor < 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) != 0 ||
        (connect(descriptor, endpoint->ai_addr, endpoint->ai_addrlen) != 0 &&
         errno != EINPROGRESS)) {
        give_up_attempt(self, descriptor);
        return;
    }
    self->connecting =
        loop_new_event(self->resolver->loop, descriptor, EV_WRITE, on_connect_ended, self);
    loop_add_timed(self->connecting, CONNECT_TIMEOUT_US);
}

static void use_answer(struct dialer *self, int status, const struct addrinfo *endpoints)
{
    bool failed = status != 0 || endpoints == NULL;

    if (failed && !self->lookup_failing) {
        log_warning("cannot look up %s: %s; trying on", self->address.host,
                    evutil_gai_strerror(status));
    }
    self->lookup_failing = failed;

    if (failed) {
        loop_add_timed(self->pause, LOOKUP_RETRY_US);
    } else {
        start_connecting(self, endpoints);
    }
}

static void on_answer(int status, struct addrinfo *endpoints, void *context)
{
    struct lookup *lookup = context;

    if (lookup->dialer != NULL) {
        lookup->dialer->lookup = NULL;
        use_answer(lookup->dialer, status, endpoints);
    }
    if (endpoints != NULL) {
        evutil_freeaddrinfo(endpoints);
    }
    LIST_REMOVE(lookup, entry);
    free(lookup);
}

static void on_pause_ended(int descriptor, short what, void *context)
{
    struct dialer *self = context;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *endpoints = NULL;
    char port[sizeof("65535")];

    (void)descriptor;
    (void)what;
    snprintf(port, sizeof(port), "%u", self->address.port);
    if (getaddrinfo(self->address.host, port, &hints, &endpoints) == 0) {
        start_connecting(self, endpoints);
        freeaddrinfo(endpoints);
        return;
    }

    hints.ai_flags = 0;
    self->lookup = memory_zeroed(1, sizeof(*self->lookup));
    self->lookup->dialer = self;
    LIST_INSERT_HEAD(&self->resolver->lookups, self->lookup, entry);
    evdns_getaddrinfo(resolver_dns(self->resolver), self->address.host, port, &hints, on_answer,
                      self->lookup);
}

struct dialer *dialer_create(struct resolver *resolver, dialer_connected *on_connected, void *owner)
{
    struct dialer *self = memory_zeroed(1, sizeof(*self));

    self->resolver = resolver;
    self->on_connected = on_connected;
    self->owner = owner;
    self->pause = loop_new_event(resolver->loop, -1, 0, on_pause_ended, self);
    return self;
}

void dialer_destroy(struct dialer *self)
{
    dialer_stop(self);
    event_free(self->pause);
    free(self);
}

void dialer_start(struct dialer *self, const struct address *address)
{
    dialer_stop(self);
    self->address = *address;
    pause_before_attempt(self);
}

void dialer_stop(struct dialer *self)
{
    event_del(self->pause);
    if (self->lookup != NULL) {
        self->lookup->dialer = NULL;
        self->lookup = NULL;
    }
    if (self->connecting != NULL) {
        int descriptor = event_get_fd(self->connecting);

        event_free(self->connecting);
        self->connecting = NULL;
        close(descriptor);
    }
}

void dialer_reset_backoff(struct dialer *self)
{
    self->backoff_us = BACKOFF_MIN_US;
}
