/* The connections of an HTTP server. libevent 2.1 limits neither their number, nor their input, nor
 * how long one may trickle, so this does. */
#ifndef NET_HTTP_VISITS_H
#define NET_HTTP_VISITS_H

#include <event2/http.h>

#include "base/units.h"
#include "net/listener.h"
#include "net/tls_context.h"

enum {
    HTTP_VISITS_MAX = 64
};

/* For the request line and the headers together. */
#define HTTP_HEAD_MAX_BYTES (16 * KIB)

struct http_visits;

/* Starts to accept connections for `http`. The listener is not started, and must outlive this. */
struct http_visits *http_visits_create(struct loop *loop, struct evhttp *http,
                                       const struct listener *listener,
                                       const struct tls_context *tls);

/* Only after evhttp_free(). */
void http_visits_destroy(struct http_visits *self);

/* A whole request has come: its connection gets new time, and is the last to make room. */
void http_visits_renew(struct http_visits *self, const struct evhttp_connection *connection);

#endif
