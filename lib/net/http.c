/* A small, read-only HTTP server, on libevent's. */
#include "net/http.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <openssl/ssl.h>

#include "base/buffer.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "net/http_visits.h"

#define EVERY_METHOD UINT16_MAX

/* A page may load its own files and ask its own server, and no script may turn text into markup. */
#define CONTENT_SECURITY_POLICY                                                         \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "         \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " \
    "require-trusted-types-for 'script'"

struct http_server {
    struct evhttp *http;
    struct http_visits *visits;
    http_handler *handler;
    void *context;
};

static void add_header(struct evhttp_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

void http_answer(struct evhttp_request *request, enum http_status status, const char *type,
                 Bytes body)
{
    char length[sizeof("18446744073709551615")];

    snprintf(length, sizeof(length), "%zu", body.len);
    add_header(request, "Content-Length", length);
    add_header(request, "Content-Type", type);
    add_header(request, "Cache-Control", "no-store");
    add_header(request, "Content-Security-Policy", CONTENT_SECURITY_POLICY);
    add_header(request, "X-Content-Type-Options", "nosniff");
    if (status == HTTP_STATUS_UNAUTHORIZED) {
        add_header(request, "WWW-Authenticate", "Basic realm=\"Ringvote\", charset=\"UTF-8\"");
    }

    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD) {
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.len);
    }
    evhttp_send_reply(request, (int)status, NULL, NULL);
}

void http_answer_line(struct evhttp_request *request, enum http_status status, const char *line)
{
    struct buffer text = {0};

    buffer_print(&text, "%s\n", line);
    http_answer(request, status, HTTP_TYPE_TEXT, buffer_bytes(&text));
    buffer_release(&text);
}

const char *http_path(struct evhttp_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));

    return path != NULL && path[0] != '\0' ? path : "/";
}

Bytes http_query(struct evhttp_request *request, struct arena *arena)
{
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    size_t size = 0;
    char *decoded = evhttp_uridecode(query != NULL ? query : "", false, &size);

    INVARIANT(decoded != NULL);
    Bytes copy = arena_copy_bytes(arena, bytes_of(decoded, size));
    free(decoded);
    return copy;
}

const char *http_header(struct evhttp_request *request, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(request), name);
}

struct tls_identity http_identity(struct evhttp_request *request, const struct tls_context *tls)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    if (tls == NULL || connection == NULL) {
        return tls_identity_of(NULL);
    }

    const SSL *ssl = bufferevent_openssl_get_ssl(evhttp_connection_get_bufferevent(connection));
    return tls_identity_of(tls_context_still_trusts(tls, ssl) ? SSL_get0_peer_certificate(ssl)
                                                              : NULL);
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct http_server *self = context;
    enum evhttp_cmd_type method = evhttp_request_get_command(request);

    if (method != EVHTTP_REQ_GET && method != EVHTTP_REQ_HEAD) {
        add_header(request, "Allow", "GET, HEAD");
        http_answer_line(request, HTTP_STATUS_BAD_METHOD, "This port is read-only: use GET.");
        return;
    }
    http_visits_renew(self->visits, evhttp_request_get_connection(request));
    self->handler(self->context, request);
}

struct http_server *http_server_create(struct loop *loop, const struct listener *listener,
                                       const struct tls_context *tls, http_handler *handler,
                                       void *context)
{
    struct http_server *self = memory_allocate(sizeof(*self));

    *self = (struct http_server){
        .http = evhttp_new(loop_base(loop)),
        .handler = handler,
        .context = context,
    };
    INVARIANT(self->http != NULL);
    evhttp_set_max_headers_size(self->http, HTTP_HEAD_MAX_BYTES);
    evhttp_set_max_body_size(self->http, 0);
    evhttp_set_allowed_methods(self->http, EVERY_METHOD & ~EVHTTP_REQ_CONNECT);
    evhttp_set_gencb(self->http, on_request, self);
    self->visits = http_visits_create(loop, self->http, listener, tls);
    return self;
}

void http_server_destroy(struct http_server *self)
{
    evhttp_free(self->http);
    http_visits_destroy(self->visits);
    free(self);
}
