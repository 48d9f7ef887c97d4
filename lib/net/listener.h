/* A listening port. */
#ifndef NET_LISTENER_H
#define NET_LISTENER_H

#include "base/units.h"
#include "net/address.h"
#include "net/loop.h"

enum {
    LISTENER_ENDPOINTS_MAX = 4
};

/* The rest after an accept() that failed for lack of descriptors. */
#define LISTENER_RETRY_US (100 * MILLISECOND_US)

struct listener;

/* The callee takes the descriptor, which does not block. */
typedef void listener_accepted(void *owner, int descriptor, const struct sockaddr *from);

/* Binds every endpoint of the address that this machine has. Connections wait in the kernel until
 * listener_start(). NULL on failure. */
struct listener *listener_bind(const struct address *address, struct error *error);

void listener_start(struct listener *self, struct loop *loop, listener_accepted *on_accepted,
                    void *owner);

/* For an owner that accepts by other means, instead of listener_start(). */
const int *listener_descriptors(const struct listener *self, size_t *count);

/* Closes the connections that wait in the kernel, unread. */
void listener_discard_waiting(struct listener *self);

/* Undoes listener_start(); needed before the loop is destroyed. */
void listener_stop(struct listener *self);

/* NULL is allowed. */
void listener_close(struct listener *self);

#endif
