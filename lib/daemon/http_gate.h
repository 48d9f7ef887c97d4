/* Who may see a daemon's metrics and pages: whoever may run `ringvote status`. */
#ifndef DAEMON_HTTP_GATE_H
#define DAEMON_HTTP_GATE_H

#include "daemon/observed.h"
#include "net/http.h"

struct http_gate;

/* `daemon` must outlive the gate. */
struct http_gate *http_gate_create(const struct observed *daemon, http_handler *on_admitted,
                                   void *context);

/* Answers the requests that still wait. The event loop must not run again. */
void http_gate_destroy(struct http_gate *self);

/* Refuses the request or passes it on, now or once its password has been checked. */
void http_gate_check(struct http_gate *self, struct evhttp_request *request);

#endif
