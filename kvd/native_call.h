/* A Redis command that a native client has sent, as the operation CALL. */
#ifndef KVD_NATIVE_CALL_H
#define KVD_NATIVE_CALL_H

#include "kvd/router.h"

/* What the calls of one kvd share. Set the first two, and zero the rest. */
struct native_calls {
    struct host *host;
    struct router *router;
    size_t gathered_bytes; /* see walk.h */
};

struct native_call;

/* NULL unless the request has a CALL. Whether the user may run it is decided here. The call lives
 * in the request's arena. */
struct native_call *native_call_admit(struct native_calls *calls, Request *request,
                                      const User *user, struct arena *arena);

/* As router_submit(), for the same request. The callback may come at once. */
void native_call_start(struct native_call *self, const struct submission *submission);

#endif
