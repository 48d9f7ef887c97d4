/* The connections that a daemon has accepted, by their peers. */
#ifndef DAEMON_VISITORS_H
#define DAEMON_VISITORS_H

#include "daemon/mesh.h"

struct visitors;

/* At most `max_served` clients and guests, and never more than `max_connections` descriptors. */
struct visitors *visitors_create(const struct wiring *wiring, struct mesh *mesh, size_t max_served,
                                 size_t max_connections);

/* Their connections must have been closed and reaped. */
void visitors_destroy(struct visitors *self);

/* A listener_accepted, whose owner is the visitors. */
void visitors_accept(void *owner, int descriptor, const struct sockaddr *from);

/* The connection of a client or a guest; NULL once its end has been reported. */
struct connection *visitors_connection(const struct visitors *self, peer_id peer);

/* The same, for one answer that is about to be sent. */
struct connection *visitors_answer(struct visitors *self, peer_id peer);

/* Closes a client's connection once its output has gone. */
void visitors_finish(struct visitors *self, peer_id peer);

void visitors_set_logged_in(struct visitors *self, peer_id client, bool logged_in);

/* After a map has changed whether a login is required. */
void visitors_follow_login_rule(struct visitors *self);

#endif
