/* One connection that a daemon has accepted. It starts unidentified, and its first bytes make it a
 * client, a guest, or a link, which is handed on. */
#ifndef TRANSPORT_INBOUND_CONNECTION_H
#define TRANSPORT_INBOUND_CONNECTION_H

#include "base/table.h"
#include "base/upload_queue.h"
#include "transport/capacity.h"
#include "transport/mesh.h"

/* What a daemon's inbound connections share. */
struct lobby {
    const struct link_context *shared;
    struct mesh *mesh;
    struct capacity capacity;
    struct upload_queue uploads;
    struct table by_peer; /* an inbound connection is here while it is a client or a guest */
    uint64_t last_number;
};

struct inbound;

/* The inbound connection frees itself, when its connection has ended or has become a link. */
void inbound_arrive(struct lobby *lobby, int descriptor, const struct sockaddr *from);

struct connection *inbound_socket(const struct inbound *self);

/* One answer is about to be sent. */
void inbound_note_answer(struct inbound *self);

/* Closes the connection once its output has gone. */
void inbound_finish(struct inbound *self);

void inbound_set_logged_in(struct inbound *self, bool logged_in);

/* After a map has changed whether a login is required. */
void inbound_follow_login_rule(struct inbound *self);

/* Reads on from those whose large frames need wait no longer. Returns when to call it again. */
uint64_t inbound_resume_uploads(struct lobby *lobby);

#endif
