/* One connection that a daemon has accepted. It starts as a stranger, and its first bytes make it a
 * client, a guest, or a link, which is handed on. */
#ifndef DAEMON_VISITOR_H
#define DAEMON_VISITOR_H

#include "base/table.h"
#include "daemon/capacity.h"
#include "daemon/mesh.h"

/* What a daemon's visitors share. */
struct lobby {
    const struct wiring *wiring;
    struct mesh *mesh;
    struct capacity capacity;
    struct table by_peer; /* a visitor is here while it is a client or a guest */
    uint64_t last_number;
};

struct visitor;

/* The visitor frees itself, when its connection has ended or has become a link. */
void visitor_arrive(struct lobby *lobby, int descriptor, const struct sockaddr *from);

struct connection *visitor_connection(const struct visitor *self);

/* One answer is about to be sent. */
void visitor_note_answer(struct visitor *self);

/* Closes the connection once its output has gone. */
void visitor_finish(struct visitor *self);

void visitor_set_logged_in(struct visitor *self, bool logged_in);

/* After a map has changed whether a login is required. */
void visitor_follow_login_rule(struct visitor *self);

#endif
