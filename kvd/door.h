/* Every message from a client of Ringvote's own protocol passes here first. */
#ifndef KVD_DOOR_H
#define KVD_DOOR_H

#include "kvd/guard.h"

struct door;

struct door *door_create(struct host *host, struct guard *guard);
void door_destroy(struct door *self);

/* Returns the sender's user if the message is to be served. Otherwise it has been dealt with: it
 * was refused, or was a LOGIN or a USERS-REQ. */
const User *door_admit(struct door *self, const struct envelope *envelope);

/* For any client, whichever protocol it spoke. */
void door_on_close(struct door *self, peer_id client);

#endif
