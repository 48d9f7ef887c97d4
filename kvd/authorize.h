/* Every message from a client of Ringvote's own protocol passes here first. */
#ifndef KVD_AUTHORIZE_H
#define KVD_AUTHORIZE_H

#include "kvd/authenticate.h"

struct authorizer;

struct authorizer *authorizer_create(struct host *host, struct authenticator *authenticator);
void authorizer_destroy(struct authorizer *self);

/* Returns the sender's user if the message is to be served. Otherwise it has been dealt with: it
 * was refused, or was a LOGIN or a USERS-REQ. */
const User *authorizer_admit(struct authorizer *self, const struct envelope *envelope);

/* For any client, whichever protocol it spoke. */
void authorizer_on_close(struct authorizer *self, peer_id client);

/* As of now, for a client that has been admitted before. NULL if it has no user any more. */
const User *authorizer_user_of(const struct authorizer *self, peer_id client);

#endif
