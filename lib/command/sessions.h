/* A pool of sessions, which gives requests the ids that make them apply once.
 *
 * A shard keeps a row for each session that has written to it. So a session goes back to the shard
 * that it last served, and each shard sees only about as many as it had requests at once. */
#ifndef COMMAND_SESSIONS_H
#define COMMAND_SESSIONS_H

#include "base/table.h"
#include "proto/message.h"

/* For a request that has several shards, or whose shard is not known. */
#define SESSIONS_ANY_SHARD UINT32_MAX

/* A session's name, and one of its requests. */
struct session_id {
    uint64_t high;
    uint64_t low;
    uint64_t sequence;
};

RequestId *session_id_write(struct session_id id, struct arena *arena);
struct session_id session_id_read(const RequestId *id);

struct sessions {
    struct table idle; /* by shard */
    struct session_id newest;
};

/* The names of its sessions count up from these two random numbers. */
void sessions_init(struct sessions *self, uint64_t high, uint64_t low);
void sessions_release(struct sessions *self);

/* The next id of an idle session, or the first of a new one. */
RequestId *sessions_borrow(struct sessions *self, uint32_t shard, struct arena *arena);

/* The session's next request will replace the reply that is saved for this one. */
void sessions_return(struct sessions *self, uint32_t shard, const RequestId *id);

#endif
