/* The steps that a request within one shard and a transaction's vote share: look for an earlier
 * attempt, get past the locks, and evaluate. */
#ifndef SHARD_EXECUTOR_H
#define SHARD_EXECUTOR_H

#include "shard/shard_leader.h"

/* Set all but `lock.set` and `has_lock_set`, which start as zero. */
struct execution {
    struct lock_owner lock; /* first, so that try_again() can cast */
    struct shard_leader *leader;
    struct arena *arena;

    /* A part without an id is a read that leaves no trace; one without a budget has the limits. */
    Part *const *parts;
    size_t part_count;
    bool is_combined;    /* so a part that cannot succeed is only named, and nothing is saved */
    int64_t time_ms;     /* 0: the leader's */
    bool needs_lock_set; /* even if it need not wait or hold */

    bool has_lock_set;
};

enum execution_status {
    EXECUTION_EVALUATED,   /* `replies` and `changes` are new, and not yet replicated */
    EXECUTION_REPEATED,    /* the reply is that of an earlier attempt */
    EXECUTION_SUPERSEDED,  /* the session has gone on, and this request's reply is gone */
    EXECUTION_OVER_BUDGET, /* `cost` is the least that it needs */
    EXECUTION_LATE,        /* the reply's failure has a time that would do */
    EXECUTION_EXCLUDED,
    EXECUTION_WAITING, /* lock.try_again() will be called */
    EXECUTION_MUST_DIE,
};

/* It lives in the execution's arena. */
struct execution_result {
    SavedReply **replies; /* by part */
    Changes changes;
    const OpNotes *notes; /* for those who listen to changes; or NULL */
    struct cost cost;
    uint64_t read_index; /* the last entry that the evaluation has seen the effects of */

    /* The changes belong in the entry after this many empty ones, whose versions they also use. */
    size_t skipped_entries;

    uint32_t *excluded; /* positions of parts */
    size_t excluded_count;
};

/* After EVALUATED the locks are free for this execution, which must replicate or hold at once. */
enum execution_status executor_attempt(struct execution *self, struct execution_result *result);

#endif
