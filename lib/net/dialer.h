/* Dials an address again and again until it answers, without ever blocking the loop. */
#ifndef NET_DIALER_H
#define NET_DIALER_H

#include "net/resolver.h"

struct dialer;

/* The callee takes the descriptor, which does not block. The dialer has stopped. */
typedef void dialer_connected(void *owner, int descriptor);

struct dialer *dialer_create(struct resolver *resolver, dialer_connected *on_connected,
                             void *owner);
void dialer_destroy(struct dialer *self);

/* Never calls back at once. Each attempt waits longer than the last, from 10 to 200 ms, and that
 * holds across starts: a peer that accepts and then hangs up is not dialled in a tight loop. */
void dialer_start(struct dialer *self, const struct address *address);
void dialer_stop(struct dialer *self);

/* The last connection proved good, so the next start waits the least, and looks the name up. */
void dialer_reset_backoff(struct dialer *self);

enum {
    DIALER_NO_SUCH_NAME = -1 /* or no name server has answered for it */
};

/* Why the last attempt failed: an errno, or the above. 0 if it connected, or none has ended. */
int dialer_failure(const struct dialer *self);

#endif
