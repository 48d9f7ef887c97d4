/* The tries of one transaction on the third route: see command/remote_txn.h.
 *
 * It is fetched, run here, and committed if nothing has changed. After a conflict, and on keys that
 * have had one lately, the fetch reserves the keys. */
#ifndef KVD_REMOTE_JOB_H
#define KVD_REMOTE_JOB_H

#include "command/remote_txn.h"
#include "kvd/dispatcher.h"
#include "kvd/heavy_runs.h"
#include "kvd/hot_keys.h"

/* What all jobs share. */
struct remote_context {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    struct dispatcher *dispatcher;
    struct prng prng;
    struct heavy_runs heavy_runs;
    struct hot_keys contended;
};

/* Set the first part, and zero the rest. */
struct remote_job {
    struct remote_context *context;
    struct arena *arena;
    struct cost limit;
    uint64_t deadline_us;
    size_t request_count;
    bool is_queued;           /* others may wait for it, so its fetches get little time */
    const bool *is_abandoned; /* as in struct submission */

    bool (*is_unwanted)(const struct remote_job *self);
    void (*on_first_fetch)(struct remote_job *self); /* of scripts; it may extend `txn` */
    void (*on_long)(struct remote_job *self);        /* its scripts begin a long run */

    /* With several requests, the failure ELSEWHERE names an operation that needs a long run. */
    void (*on_end)(struct remote_job *self, const Reply *reply, struct arena *arena);

    Age age;
    struct remote_txn txn;
    uint64_t seed; /* the same in each run, so that it asks for the same elements */
    uint32_t fetches;
    uint32_t late_tries;
    int64_t not_before_ms;
    uint64_t extended_us;
    bool reserves;
    bool is_long;
    bool needs_snapshot;

    /* From a fetch to the end of its run. */
    Result **fetched;
    struct arena *fetched_arena;
    struct heavy_run heavy_run;
    struct arena *run_arena;
    int64_t time_ms;
    uint64_t timed_at_us; /* when that was chosen */
    uint64_t run_began_us;
    bool is_complete;

    struct remote_run run; /* while its request is under way, in that one's arena */
};

/* The operations outlive it. If they name no key, it may end within this call. */
void remote_job_start(struct remote_job *self, Op *const *ops, size_t op_count);
void remote_job_release(struct remote_job *self);

#endif
