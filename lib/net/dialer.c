/* Dials an address again and again until it answers.
 *
 * It goes in rounds: look the name up, and then try each of its endpoints once. A name server may
 * give them in another order each time, so a position means nothing from one answer to the next. */
#include "net/dialer.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/backoff.h"
#include "base/log.h"
#include "base/memory.h"

#define BACKOFF_MIN_US (10 * MILLISECOND_US)
#define BACKOFF_MAX_US (200 * MILLISECOND_US)
#define LOOKUP_RETRY_US SECOND_US

/* If the name servers take longer, the round goes ahead with their last answer. */
#define LOOKUP_PATIENCE_US (250 * MILLISECOND_US)

/* Less than the second after which TCP repeats a SYN, so that a healed path is found sooner. */
#define CONNECT_TIMEOUT_US (750 * MILLISECOND_US)

enum {
    ENDPOINTS_MAX = 16
};

union endpoint {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

struct dialer {
    struct resolver *resolver;
    dialer_connected *on_connected;
    void *owner;

    struct address address;
    uint64_t attempts; /* since the last good connection; the very first does not wait */
    int failure;

    union endpoint endpoints[ENDPOINTS_MAX];
    size_t endpoint_count;
    size_t tried_count; /* in this round */

    struct resolver_query query;
    bool awaits_answer; /* a query may also be pending behind a round that went ahead */
    bool lookup_failing;

    struct event *pause;
    struct event *connecting; /* owns its descriptor */
};

static void pause_before_attempt(struct dialer *self)
{
    uint64_t earlier = self->attempts++;

    loop_add_timed(self->pause,
                   earlier == 0 ? 0 : backoff_us(BACKOFF_MIN_US, BACKOFF_MAX_US, earlier - 1));
}

static void give_up_attempt(struct dialer *self, int descriptor, int cause)
{
    if (descriptor >= 0) {
        close(descriptor);
    }
    self->failure = cause;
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
        self->failure = 0;
        self->on_connected(self->owner, descriptor);
    } else {
        give_up_attempt(self, descriptor, cause);
    }
}

static void try_next_endpoint(struct dialer *self)
{
    const union endpoint *endpoint = &self->endpoints[self->tried_count++];
    const int yes = 1;
    int descriptor = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    /* SO_REUSEADDR: the port that we happen to dial from must not keep a daemon from starting. */
    if (descriptor < 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) != 0 ||
        (connect(descriptor, &endpoint->any, sizeof(*endpoint)) != 0 && errno != EINPROGRESS)) {
        give_up_attempt(self, descriptor, errno);
        return;
    }
    self->connecting =
        loop_new_event(resolver_loop(self->resolver), descriptor, EV_WRITE, on_connect_ended, self);
    loop_add_timed(self->connecting, CONNECT_TIMEOUT_US);
}

static void set_endpoints(struct dialer *self, const struct addrinfo *first)
{
    self->endpoint_count = 0;
    self->tried_count = 0;
    for (const struct addrinfo *each = first; each != NULL && self->endpoint_count < ENDPOINTS_MAX;
         each = each->ai_next) {
        union endpoint *endpoint = &self->endpoints[self->endpoint_count++];

        memcpy(endpoint, each->ai_addr, min_u64(each->ai_addrlen, sizeof(*endpoint)));
        *(each->ai_family == AF_INET ? &endpoint->ipv4.sin_port : &endpoint->ipv6.sin6_port) =
            htons(self->address.port);
    }
}

static void start_round(struct dialer *self)
{
    self->awaits_answer = false;
    self->tried_count = 0;
    if (self->endpoint_count > 0) {
        try_next_endpoint(self);
    } else {
        self->failure = DIALER_NO_SUCH_NAME;
        loop_add_timed(self->pause, LOOKUP_RETRY_US);
    }
}

/* Name servers that are down say nothing of the name, so its last endpoints stay. */
static void on_answer(void *owner, const struct resolver_answer *answer)
{
    struct dialer *self = owner;
    bool failed = answer->endpoints == NULL;

    if (failed && !self->lookup_failing) {
        log_warning("%s; trying on", answer->failure.text);
    }
    self->lookup_failing = failed;

    if (!answer->is_temporary) {
        set_endpoints(self, answer->endpoints);
    }
    if (self->awaits_answer) {
        event_del(self->pause);
        start_round(self);
    }
}

static void look_up(struct dialer *self)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *endpoints = NULL;

    if (getaddrinfo(self->address.host, NULL, &hints, &endpoints) == 0) {
        set_endpoints(self, endpoints);
        freeaddrinfo(endpoints);
        start_round(self);
        return;
    }

    if (!self->query.is_pending) {
        resolver_ask(self->resolver, self->address.host, &self->query);
    }
    self->awaits_answer = true;
    if (self->endpoint_count > 0) {
        loop_add_timed(self->pause, LOOKUP_PATIENCE_US);
    }
}

static void on_pause_ended(int descriptor, short what, void *context)
{
    struct dialer *self = context;

    (void)descriptor;
    (void)what;
    if (self->awaits_answer) {
        start_round(self);
    } else if (self->tried_count < self->endpoint_count) {
        try_next_endpoint(self);
    } else {
        look_up(self);
    }
}

struct dialer *dialer_create(struct resolver *resolver, dialer_connected *on_connected, void *owner)
{
    struct dialer *self = memory_zeroed(1, sizeof(*self));

    self->resolver = resolver;
    self->on_connected = on_connected;
    self->owner = owner;
    self->query = (struct resolver_query){.on_answer = on_answer, .owner = self};
    self->pause = loop_new_event(resolver_loop(resolver), -1, 0, on_pause_ended, self);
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
    if (strcmp(self->address.host, address->host) != 0 || self->address.port != address->port) {
        self->address = *address;
        self->failure = 0;
        set_endpoints(self, NULL);
    }
    pause_before_attempt(self);
}

void dialer_stop(struct dialer *self)
{
    event_del(self->pause);
    resolver_cancel(&self->query);
    self->awaits_answer = false;
    if (self->connecting != NULL) {
        int descriptor = event_get_fd(self->connecting);

        event_free(self->connecting);
        self->connecting = NULL;
        close(descriptor);
    }
}

void dialer_reset_backoff(struct dialer *self)
{
    self->attempts = 1;
    self->tried_count = self->endpoint_count;
}

int dialer_failure(const struct dialer *self)
{
    return self->failure;
}
