/* One request at a coordinator: what the votes of its attempts have said of it, and its reply. */
#ifndef COORDINATORD_JOB_H
#define COORDINATORD_JOB_H

#include "command/key_queue.h"
#include "command/split.h"
#include "commit/trace.h"
#include "types/cost.h"

struct job {
    struct queue_entry entry; /* first, so that an entry is a job; it leaves at each decision */
    TAILQ_ENTRY(job) link;
    struct arena *arena;
    peer_id from;
    Request *request;
    uint64_t fingerprint;
    uint64_t deadline_us;
    size_t held_bytes;
    uint64_t expected_work; /* in all shards; 0 if it is little */
    struct split split;
    struct trace trace;

    Reply *reply; /* once it is known */

    struct attempt *attempt; /* the one under way, or NULL */
    size_t job_index;        /* its position there */
    uint64_t retry_at_us;

    /* What the attempt under way has shown. */
    struct cost *costs; /* by part */
    bool is_over_budget;
    bool lost_a_lock;
    bool was_adjusted; /* it may be tried again at once */

    /* What all attempts have shown. */
    bool *is_saved; /* by part: its results are those of an attempt that committed */
    bool is_repeat; /* some part's are */
    uint32_t failed_attempts;
    uint32_t patience_times;
    uint32_t late_attempts;
    int64_t not_before_ms;
};

/* For a valid REQUEST. The job lives in its arena, which it retains. */
struct job *job_create(const struct envelope *envelope, const struct cluster_view *cluster,
                       uint64_t now_us);
void job_destroy(struct job *self);

void job_begin_attempt(struct job *self);

/* The time for its next attempt; 0 if the shards are to go by their own. */
int64_t job_time_ms(const struct job *self, int64_t now_ms);

/* `position` is the job's part, and `index` that of the part in the VOTE-REQ. */
void job_note_vote(struct job *self, size_t position, size_t index, const struct envelope *vote);
void job_note_commit(struct job *self);

/* Whether the votes that are still to come are worth waiting for, although the attempt aborted. */
bool job_awaits_votes(const struct job *self);

/* Once no more votes are to come. The reply may still be unknown. */
void job_end_attempt(struct job *self);

#endif
