/* A listening port. */
#ifndef NET_LISTENER_H
#define NET_LISTENER_H

#include "net/address.h"
#include "net/loop.h"

struct listener;

/* The callee takes the descriptor, which does not block. */
typedef void listener_accepted(void *owner, int descriptor, const struct sockaddr *from);

/* Binds every endpoint of the address that this machine has. Connections wait in the kernel until
 * listener_start(). NULL on failure. */
struct listener *listener_bind(const struct address *address, struct error *error);

void listener_start(struct listener *self, struct loop *loop, listener_accepted *on_accepted,
                    void *owner);

/* Closes the connections that wait in the kernel, unread. */
void listener_discard_waiting(struct listener *self);

/* Undoes listener_start(); needed before the loop is destroyed. */
void listener_stop(struct listener *self);

/* NULL is allowed. */
void listener_close(struct listener *self);

#endif
