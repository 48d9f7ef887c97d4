/* One transaction, for one request or for several that are combined. */
#ifndef COORDINATORD_ATTEMPT_H
#define COORDINATORD_ATTEMPT_H

#include "commit/coordinator.h"
#include "coordinatord/job.h"

/* How an attempt hands its jobs back. */
struct attempt_owner {
    struct host *host;
    struct coordinator *coordinator;

    /* The transaction is decided, so others may have the job's keys. */
    void (*on_decided)(struct attempt_owner *self, struct job *job);

    /* The job has left the attempt, with its reply or without. */
    void (*on_ended)(struct attempt_owner *self, struct job *job);
};

/* Begins a transaction for this job and those that follow it in its group. The attempt frees itself
 * once they have all left. */
void attempt_begin(struct attempt_owner *owner, struct job *first, TxnId id, int64_t now_ms);

/* The attempt, if the job is in one, goes on without it. */
void attempt_leave(struct job *job);

#endif
