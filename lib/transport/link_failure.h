/* Why a link is down, as last seen. */
#ifndef TRANSPORT_LINK_FAILURE_H
#define TRANSPORT_LINK_FAILURE_H

#include "net/stream.h"
#include "proto/message.h"

/* What ended the last connection. A zeroed struct knows nothing. */
struct link_failure {
    LinkFailure__Cause cause;
    struct error detail;
    bool is_current; /* it is about a connection that has yet to be reported closed */
};

void link_failure_note(struct link_failure *self, LinkFailure__Cause cause, const char *detail);

/* The connection has closed. Unless something was noted about it, its stream tells why. */
void link_failure_note_close(struct link_failure *self, const struct stream *stream,
                             const char *address);

/* Sets the cause and the detail. `dialled` is from dialer_failure(), and is the later news. */
void link_failure_describe(const struct link_failure *self, int dialled, const char *address,
                           LinkFailure *out, struct arena *arena);

#endif
