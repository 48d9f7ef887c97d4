/* Who may see a daemon's metrics and pages: whoever may run `ringvote status`. */
#ifndef STATUS_HTTP_AUTH_H
#define STATUS_HTTP_AUTH_H

#include "net/http.h"
#include "status/monitored.h"

struct http_auth;

/* `daemon` must outlive the gate. */
struct http_auth *http_auth_create(const struct monitored *daemon, http_handler *on_admitted,
                                   void *context);

/* Answers the requests that still wait. The event loop must not run again. */
void http_auth_destroy(struct http_auth *self);

/* Refuses the request or passes it on, now or once its password has been checked. */
void http_auth_check(struct http_auth *self, struct evhttp_request *request);

#endif
