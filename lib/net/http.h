/* A small, read-only HTTP server on the event loop: GET and HEAD, with no request bodies. */
#ifndef NET_HTTP_H
#define NET_HTTP_H

#include "base/arena.h"
#include "net/listener.h"
#include "net/tls_context.h"

#define HTTP_TYPE_TEXT "text/plain; charset=utf-8"
#define HTTP_TYPE_JSON "application/json"

enum http_status {
    HTTP_STATUS_OK = 200,
    HTTP_STATUS_UNAUTHORIZED = 401,
    HTTP_STATUS_FORBIDDEN = 403,
    HTTP_STATUS_NOT_FOUND = 404,
    HTTP_STATUS_BAD_METHOD = 405,
    HTTP_STATUS_UNAVAILABLE = 503,
};

struct http_server;
struct evhttp_request;

/* Each request must be answered once, at any time before the server is destroyed. It is valid until
 * then, even if its connection has closed. */
typedef void http_handler(void *context, struct evhttp_request *request);

/* The listener is not started, and must outlive the server. `tls` may be NULL. */
struct http_server *http_server_create(struct loop *loop, const struct listener *listener,
                                       const struct tls_context *tls, http_handler *handler,
                                       void *context);
void http_server_destroy(struct http_server *self);

/* Without the query. */
const char *http_path(struct evhttp_request *request);

/* The whole query, with its %XX decoded, in the arena. */
Bytes http_query(struct evhttp_request *request, struct arena *arena);

/* NULL if there is none. */
const char *http_header(struct evhttp_request *request, const char *name);

/* Whom the client's certificate names, if it has one that the server's `tls` still trusts. */
struct tls_identity http_identity(struct evhttp_request *request, const struct tls_context *tls);

/* Each copies what it is given, and ends the request. */
void http_answer(struct evhttp_request *request, enum http_status status, const char *type,
                 Bytes body);
void http_answer_line(struct evhttp_request *request, enum http_status status, const char *line);

#endif
