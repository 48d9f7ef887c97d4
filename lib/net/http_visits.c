/* The connections of an HTTP server, and their limits. */
#include "net/http_visits.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <sys/queue.h>

#include "base/invariant.h"
#include "base/memory.h"

/* From the start of a connection, or from one request, to the end of the next. */
#define VISIT_TIMEOUT_US (20 * SECOND_US)

#define INPUT_MAX_BYTES (4 * HTTP_HEAD_MAX_BYTES)

struct visit {
    TAILQ_ENTRY(visit) link;
    struct http_visits *owner;
    struct bufferevent *stream;
    struct evhttp_connection *connection;
    struct event *timer;
};

struct http_visits {
    struct loop *loop;
    const struct tls_context *tls;
    struct evconnlistener *ports[LISTENER_ENDPOINTS_MAX];
    size_t port_count;

    /* evhttp makes its connection only after it has asked us for the stream. Until we have met that
     * connection, we hold a reference to the stream and accept no other. */
    struct bufferevent *newcomer;
    struct event *welcome;

    TAILQ_HEAD(, visit) visits; /* the one with the oldest request first */
    size_t count;
};

static void on_closed(struct evhttp_connection *connection, void *context)
{
    struct visit *visit = context;

    (void)connection;
    TAILQ_REMOVE(&visit->owner->visits, visit, link);
    visit->owner->count--;
    event_free(visit->timer);
    free(visit);
}

/* Unlike evhttp_connection_free(), this leaves a request that awaits its answer to its handler. */
static void drop(struct visit *visit)
{
    bufferevent_trigger_event(visit->stream, BEV_EVENT_READING | BEV_EVENT_ERROR, 0);
}

static void on_timeout(int descriptor, short what, void *visit)
{
    (void)descriptor;
    (void)what;
    drop(visit);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    const struct visit *visit = context;

    if (change->n_added > 0 && evbuffer_get_length(input) > INPUT_MAX_BYTES) {
        event_active(visit->timer, EV_TIMEOUT, 0);
    }
}

static void add_visit(struct http_visits *self, struct bufferevent *stream,
                      struct evhttp_connection *connection)
{
    struct visit *visit = memory_allocate(sizeof(*visit));

    if (self->count >= HTTP_VISITS_MAX) {
        drop(TAILQ_FIRST(&self->visits));
    }
    *visit = (struct visit){
        .owner = self,
        .stream = stream,
        .connection = connection,
        .timer = loop_new_event(self->loop, -1, 0, on_timeout, visit),
    };
    TAILQ_INSERT_TAIL(&self->visits, visit, link);
    self->count++;

    loop_add_timed(visit->timer, VISIT_TIMEOUT_US);
    evbuffer_add_cb(bufferevent_get_input(stream), on_input, visit);
    evhttp_connection_set_closecb(connection, on_closed, visit);
}

static void welcome(int descriptor, short what, void *context)
{
    struct http_visits *self = context;
    void *connection = NULL;

    (void)descriptor;
    (void)what;

    /* The connection is the context of the stream's callbacks, unless it has ended already. */
    bufferevent_getcb(self->newcomer, NULL, NULL, NULL, &connection);
    if (connection != NULL) {
        add_visit(self, self->newcomer, connection);
    }
    bufferevent_decref(self->newcomer);
    self->newcomer = NULL;

    for (size_t i = 0; i < self->port_count; i++) {
        evconnlistener_enable(self->ports[i]);
    }
}

static struct bufferevent *on_accepted(struct event_base *base, void *context)
{
    struct http_visits *self = context;

    INVARIANT(self->newcomer == NULL);
    self->newcomer =
        self->tls == NULL
            ? bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE)
            : bufferevent_openssl_socket_new(base, -1, tls_context_new_ssl(self->tls),
                                             BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);

    /* Given NULL, evhttp would go on without TLS. */
    INVARIANT(self->newcomer != NULL);
    bufferevent_incref(self->newcomer);

    for (size_t i = 0; i < self->port_count; i++) {
        evconnlistener_disable(self->ports[i]);
    }
    event_active(self->welcome, EV_TIMEOUT, 0);
    return self->newcomer;
}

static void on_rested(int descriptor, short what, void *port)
{
    (void)descriptor;
    (void)what;
    evconnlistener_enable(port);
}

/* A connection that cannot be accepted stays ready, and would wake the loop without end. */
static void on_accept_error(struct evconnlistener *port, void *http)
{
    const struct timeval rest = {.tv_usec = LISTENER_RETRY_US};

    (void)http;
    evconnlistener_disable(port);
    event_base_once(evconnlistener_get_base(port), -1, EV_TIMEOUT, on_rested, port, &rest);
}

void http_visits_renew(struct http_visits *self, const struct evhttp_connection *connection)
{
    struct visit *visit;

    TAILQ_FOREACH (visit, &self->visits, link) {
        if (visit->connection == connection) {
            TAILQ_REMOVE(&self->visits, visit, link);
            TAILQ_INSERT_TAIL(&self->visits, visit, link);
            loop_add_timed(visit->timer, VISIT_TIMEOUT_US);
            return;
        }
    }
}

struct http_visits *http_visits_create(struct loop *loop, struct evhttp *http,
                                       const struct listener *listener,
                                       const struct tls_context *tls)
{
    struct http_visits *self = memory_zeroed(1, sizeof(*self));
    const int *descriptors = listener_descriptors(listener, &self->port_count);

    self->loop = loop;
    self->tls = tls;
    self->welcome = loop_new_event(loop, -1, 0, welcome, self);
    TAILQ_INIT(&self->visits);
    evhttp_set_bevcb(http, on_accepted, self);

    for (size_t i = 0; i < self->port_count; i++) {
        struct evconnlistener *port = evconnlistener_new(loop_base(loop), NULL, NULL,
                                                         LEV_OPT_CLOSE_ON_EXEC, 0, descriptors[i]);
        INVARIANT(port != NULL);
        evconnlistener_set_error_cb(port, on_accept_error);
        evhttp_bind_listener(http, port);
        self->ports[i] = port;
    }
    return self;
}

void http_visits_destroy(struct http_visits *self)
{
    INVARIANT(self->count == 0);
    if (self->newcomer != NULL) {
        bufferevent_decref(self->newcomer);
    }
    event_free(self->welcome);
    free(self);
}
