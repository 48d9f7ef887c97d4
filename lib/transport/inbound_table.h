/* The connections that a daemon has accepted, by their peers. */
#ifndef TRANSPORT_INBOUND_TABLE_H
#define TRANSPORT_INBOUND_TABLE_H

#include "transport/mesh.h"

struct inbound_table;

/* At most `max_served` clients and guests, and never more than `max_connections` descriptors. */
struct inbound_table *inbound_table_create(const struct link_context *shared, struct mesh *mesh,
                                           size_t max_served, size_t max_connections);

/* Their connections must have been closed and reaped. */
void inbound_table_destroy(struct inbound_table *self);

/* A listener_accepted, whose owner is the table. */
void inbound_table_accept(void *owner, int descriptor, const struct sockaddr *from);

/* The connection of a client or a guest; NULL once its end has been reported. */
struct connection *inbound_table_connection(const struct inbound_table *self, peer_id peer);

/* The same, for one answer that is about to be sent. */
struct connection *inbound_table_answer(struct inbound_table *self, peer_id peer);

/* Closes a client's connection once its output has gone. */
void inbound_table_finish(struct inbound_table *self, peer_id peer);

void inbound_table_set_logged_in(struct inbound_table *self, peer_id client, bool logged_in);

/* After a map has changed whether a login is required. */
void inbound_table_follow_login_rule(struct inbound_table *self);

/* Call it in each turn, and by the time that it returns. */
uint64_t inbound_table_end_turn(struct inbound_table *self);

#endif
