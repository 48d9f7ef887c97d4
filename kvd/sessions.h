/* Ids for requests that come without one, as those of Redis clients do.
 *
 * Each shard keeps one reply for each session, so there are only as many sessions as requests under
 * way at once, and the one that came back last is lent first. */
#ifndef KVD_SESSIONS_H
#define KVD_SESSIONS_H

#include "cluster/host.h"
#include "kv/op.h"

struct session {
    RequestId id;
    uint8_t name[SESSION_BYTES];
    struct session *next_idle;
};

/* A zeroed struct has none. */
struct sessions {
    struct session *idle;
    struct arena *arena;
};

/* The session's `id` is that of a new request. */
struct session *sessions_borrow(struct sessions *self, struct host *host);
void sessions_return(struct sessions *self, struct session *session);

/* Frees the borrowed ones too. */
void sessions_release(struct sessions *self);

#endif
