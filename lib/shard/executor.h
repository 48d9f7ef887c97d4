/* The steps that a request within one shard and a transaction's part share: look for an earlier
 * attempt, get past the locks, and evaluate. */
#ifndef SHARD_EXECUTOR_H
#define SHARD_EXECUTOR_H

#include "shard/shard_leader.h"

/* Set all but `lock.set` and `has_lock_set`, which start as zero. */
struct work {
    struct lock_owner lock; /* first, so that try_again() can cast */
    struct shard_leader *leader;
    struct arena *arena;
    Op *const *ops;
    size_t op_count;
    const RequestId *id; /* NULL for a read that leaves no trace */
    uint64_t fingerprint;
    bool needs_lock_set; /* even if it need not wait or hold */

    bool has_lock_set;
};

enum work_status {
    WORK_EVALUATED,  /* `reply` and `changes` are new, and not yet replicated */
    WORK_REPEATED,   /* `reply` is that of an earlier attempt */
    WORK_SUPERSEDED, /* the session has gone on, and this request's reply is gone */
    WORK_WAITING,    /* lock.try_again() will be called */
    WORK_MUST_DIE,
};

#define WORK_SUPERSEDED_TEXT "a later request has used this token, so its reply is gone"

/* It lives in the work's arena. */
struct work_result {
    SavedReply *reply;
    Changes changes;
    uint64_t read_index; /* the last entry that the evaluation has seen the effects of */
};

/* After WORK_EVALUATED the locks are free for this work, which must replicate or hold at once. */
enum work_status work_attempt(struct work *self, struct work_result *result);

/* The row that saves a reply, in the arena. */
Row work_reply_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                   struct arena *arena);

/* Whether the session has a later reply, which must not be overwritten. */
bool work_is_superseded(struct shard_leader *leader, Bytes session, uint64_t sequence,
                        struct arena *arena);

#endif
