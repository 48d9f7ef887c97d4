/* A native client's request that has Redis commands, as operations of the kind CALL. */
#ifndef KVD_NATIVE_CALL_H
#define KVD_NATIVE_CALL_H

#include "command/receipt.h"
#include "kvd/authorize.h"
#include "kvd/blocker.h"

/* What the calls of one kvd share. */
struct native_calls {
    struct host *host;
    struct router *router;
    struct blocker *blocker;
    const struct authorizer *authorizer;
    size_t gathered_bytes; /* see walk.h */
};

struct native_call;

/* NULL unless the request has a CALL. Whether the user may run those is decided here. The result
 * lives in the request's arena. */
struct native_call *native_call_admit(struct native_calls *calls, Request *request,
                                      const User *user, struct arena *arena);

/* As router_submit(), for the same request. The callback may come at once. */
void native_call_start(struct native_call *self, const struct submission *submission);

/* For native_wait.c: its only call, if that may wait, or else NULL; that call's receipt, if it
 * writes; and its end by a reply that has been got in another way. */
const struct call *native_call_blocking(const struct native_call *self);
const struct receipt *native_call_receipt(const struct native_call *self);
void native_call_finish(struct native_call *self, const struct submission *submission, Reply *reply,
                        struct arena *arena);

#endif
