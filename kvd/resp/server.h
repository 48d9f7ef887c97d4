/* The Redis protocol on the client port. */
#ifndef KVD_RESP_SERVER_H
#define KVD_RESP_SERVER_H

#include "kvd/authenticate.h"
#include "kvd/blocker.h"

struct resp_server;

struct resp_server *resp_server_create(const struct settings *settings, struct host *host,
                                       struct router *router, struct authenticator *authenticator);

/* Without one, no command waits. */
void resp_server_use_blocker(struct resp_server *self, struct blocker *blocker);

/* Without one, it is never cut off, and SENTINEL names no master. */
void resp_server_use_cluster(struct resp_server *self, const struct cluster_view *cluster);

/* After router_destroy(), so that no callback is still to come. */
void resp_server_destroy(struct resp_server *self);

/* All that it answers. */
const struct command_table *resp_server_commands(const struct resp_server *self);

struct pubsub *resp_server_pubsub(const struct resp_server *self);

/* The first bytes from a client open its session. */
void resp_server_receive(struct resp_server *self, peer_id client, Bytes bytes);

/* For any client, whichever protocol it spoke. */
void resp_server_on_close(struct resp_server *self, peer_id client);

/* Goes on with clients that had to wait for the router or for their own backlog, and returns the
 * next deadline. */
uint64_t resp_server_end_turn(struct resp_server *self);

#endif
