/* One non-blocking socket to a kvd: connecting, the HELLOs, the login, and frames in both
 * directions. */
#ifndef CLIENT_KVD_CONNECTION_H
#define CLIENT_KVD_CONNECTION_H

#include <poll.h>

#include "client/core.h"
#include "net/tls_context.h"

struct connection;

/* Starts to connect. A failure, even one at once, shows in connection_problem(). `tls` may be NULL.
 * It and `login` must outlive the connection. */
struct connection *connection_open(link_id id, const char *address, const struct tls_context *tls,
                                   const Login *login);
void connection_destroy(struct connection *self);

link_id connection_id(const struct connection *self);

/* NULL while all is well. After that the connection does nothing more. */
const char *connection_problem(const struct connection *self);

bool connection_failed_in_tls(const struct connection *self);

/* Gives the connection up, with this as its problem unless it has one. */
void connection_fail(struct connection *self, const char *problem);

/* Sending only queues a message. A flush writes as much as the socket takes. */
void connection_send(struct connection *self, enum message_type type, const void *message);
void connection_flush(struct connection *self);
size_t connection_backlog(const struct connection *self);

/* What to poll for; and doing what poll() found possible, with the results going to the core. */
struct pollfd connection_interest(const struct connection *self);
void connection_serve(struct connection *self, short events, struct client_core *core);

/* When to serve it even if poll() has found nothing, or NEVER. */
uint64_t connection_deadline_us(const struct connection *self);

#endif
