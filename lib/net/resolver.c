/* Looks up host names with getaddrinfo(), off the event loop.
 *
 * That call can take many seconds and cannot be cancelled. So each name has a thread of its own,
 * which holds up no other name, and which nobody joins. Queries for one name share a lookup, so
 * there are no more threads than hosts. */
#include "net/resolver.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"

#define STACK_BYTES (512 * KIB)

struct lookup {
    char host[ADDRESS_HOST_BYTES];
    int done_descriptor;
    _Atomic int holders; /* the loop and the thread: the last to let go frees it */

    /* The thread's, until `is_done`. */
    struct addrinfo *endpoints;
    int status;
    int cause; /* errno, for EAI_SYSTEM */
    _Atomic bool is_done;

    /* The loop's. */
    struct event *done;
    LIST_HEAD(, resolver_query) queries;
    LIST_ENTRY(lookup) entry;
};

struct resolver {
    struct loop *loop;
    LIST_HEAD(, lookup) lookups;
};

static void let_go(struct lookup *self)
{
    if (--self->holders > 0) {
        return;
    }
    if (self->endpoints != NULL) {
        freeaddrinfo(self->endpoints);
    }
    if (self->done_descriptor >= 0) {
        close(self->done_descriptor);
    }
    free(self);
}

static void *run_lookup(void *context)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct lookup *self = context;

    self->status = getaddrinfo(self->host, NULL, &hints, &self->endpoints);
    self->cause = errno;
    self->is_done = true;
    eventfd_write(self->done_descriptor, 1);
    let_go(self);
    return NULL;
}

static void on_done(int descriptor, short what, void *context)
{
    struct lookup *self = context;

    (void)descriptor;
    (void)what;
    INVARIANT(self->is_done);
    LIST_REMOVE(self, entry);
    event_free(self->done);

    struct resolver_answer answer = {
        .endpoints = self->endpoints,
        .is_temporary =
            self->status == EAI_AGAIN || self->status == EAI_SYSTEM || self->status == EAI_MEMORY,
    };
    if (self->status != 0) {
        error_set(&answer.failure, "cannot look up %s: %s", self->host,
                  self->status == EAI_SYSTEM ? strerror(self->cause) : gai_strerror(self->status));
    }
    for (struct resolver_query *query; (query = LIST_FIRST(&self->queries)) != NULL;) {
        resolver_cancel(query);
        query->on_answer(query->owner, &answer);
    }
    let_go(self);
}

/* Returns 0 or an errno. */
static int start_thread(struct lookup *lookup)
{
    pthread_attr_t attributes;
    pthread_t thread;

    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    int cause = pthread_create(&thread, &attributes, run_lookup, lookup);
    pthread_attr_destroy(&attributes);
    return cause;
}

static struct lookup *start_lookup(struct resolver *self, const char *host)
{
    struct lookup *lookup = memory_zeroed(1, sizeof(*lookup));

    snprintf(lookup->host, sizeof(lookup->host), "%s", host);
    lookup->holders = 2;
    lookup->done_descriptor = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    int cause = lookup->done_descriptor < 0 ? errno : start_thread(lookup);

    LIST_INSERT_HEAD(&self->lookups, lookup, entry);
    lookup->done = loop_new_event(self->loop, lookup->done_descriptor, EV_READ, on_done, lookup);
    if (cause == 0) {
        event_add(lookup->done, NULL);
    } else {
        lookup->holders = 1;
        lookup->status = EAI_SYSTEM;
        lookup->cause = cause;
        lookup->is_done = true;
        event_active(lookup->done, EV_READ, 0);
    }
    return lookup;
}

struct resolver *resolver_create(struct loop *loop)
{
    struct resolver *self = memory_zeroed(1, sizeof(*self));

    self->loop = loop;
    return self;
}

void resolver_destroy(struct resolver *self)
{
    for (struct lookup *each = LIST_FIRST(&self->lookups), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, entry);
        event_free(each->done);
        let_go(each);
    }
    free(self);
}

struct loop *resolver_loop(const struct resolver *self)
{
    return self->loop;
}

void resolver_ask(struct resolver *self, const char *host, struct resolver_query *query)
{
    struct lookup *lookup = LIST_FIRST(&self->lookups);

    INVARIANT(!query->is_pending);
    while (lookup != NULL && strcmp(lookup->host, host) != 0) {
        lookup = LIST_NEXT(lookup, entry);
    }
    if (lookup == NULL) {
        lookup = start_lookup(self, host);
    }
    LIST_INSERT_HEAD(&lookup->queries, query, entry);
    query->is_pending = true;
}

void resolver_cancel(struct resolver_query *query)
{
    if (query->is_pending) {
        LIST_REMOVE(query, entry);
        query->is_pending = false;
    }
}
