/* The connection with one other daemon or one seed, which is redialled when it fails. */
#ifndef TRANSPORT_LINK_H
#define TRANSPORT_LINK_H

#include "transport/link_context.h"

struct link;

/* It starts out unwanted. */
struct link *link_create(const struct link_context *shared, peer_id peer);

/* Its connections must have been closed and reaped. */
void link_destroy(struct link *self);

peer_id link_peer(const struct link *self);

/* Keeps the link up from now on, by dialling or by waiting for the peer to. If the address is a new
 * one, the present connection ends. */
void link_want(struct link *self, const char *address, bool dials);

/* Ends the connection, and makes no other. */
void link_retire(struct link *self);

/* Takes over a connection whose HELLO has been accepted as this peer's, and answers it. */
void link_adopt(struct link *self, struct connection *connection, uint64_t process);

/* NULL unless the handshake is complete. */
struct connection *link_connection(const struct link *self);

/* Sets the cause and the detail of its last failure. A seed may also refuse while it is up. */
void link_explain(const struct link *self, LinkFailure *failure, struct arena *arena);

/* Keeps one message, the latest, to be sent when the link comes up. */
void link_hold(struct link *self, enum message_type type, const void *message);

#endif
