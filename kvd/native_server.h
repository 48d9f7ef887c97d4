/* Clients that speak Ringvote's own protocol: libringvote and the command line. */
#ifndef KVD_NATIVE_SERVER_H
#define KVD_NATIVE_SERVER_H

#include "kvd/authorize.h"
#include "kvd/blocker.h"

struct native_server;

struct native_server *native_server_create(const struct settings *settings, struct host *host,
                                           struct cluster_view *cluster, struct router *router,
                                           struct blocker *blocker,
                                           const struct authorizer *authorizer);

/* After router_destroy(), so that no callback is still to come. */
void native_server_destroy(struct native_server *self);

/* Takes a client's message that the authorizer has admitted, with its user; and DAEMON-REPORT. */
void native_server_receive(struct native_server *self, const struct envelope *envelope,
                           const User *user);

/* For any client, whichever protocol it spoke. */
void native_server_on_close(struct native_server *self, peer_id client);

uint64_t native_server_end_turn(struct native_server *self);

#endif
