/* One transaction, for one request or for several that are combined. */
#include "coordinatord/attempt.h"

#include "base/invariant.h"
#include "command/op.h"

/* How long participants wait for this coordinator: more for a large transaction, whose requests
 * take time to arrive and to run, perhaps one after another on one worker; and more after each
 * attempt that they ended for lack of patience. */
enum {
    PATIENCE_MS = 500,
    PATIENCE_BYTES_PER_MS = 8192,
    PATIENCE_WORK_PER_MS = 65536,
    PATIENCE_FOR_WORK_MAX_MS = 8000,
};

/* Whose a part of a VOTE-REQ is. */
struct origin {
    size_t job_index;
    size_t position; /* in that job's split */
};

struct participant_parts {
    uint32_t shard;
    struct origin *origins; /* as VoteReq.parts */
    size_t count;
    bool has_voted;
};

struct attempt {
    struct attempt_owner *owner;
    struct arena *arena;
    struct txn *txn; /* NULL once it has ended */

    struct job **jobs; /* NULL for a job that has left */
    size_t job_count;
    size_t waiting_count;

    struct participant_parts *participants;
    size_t participant_count;
    size_t votes_awaited;
    bool is_decided;
    bool has_exclusions;
};

static struct job *next_in_group(const struct job *job)
{
    return (struct job *)job->entry.next;
}

void attempt_leave(struct job *job)
{
    struct attempt *self = job->attempt;

    if (self == NULL) {
        return;
    }
    job->attempt = NULL;
    self->jobs[job->job_index] = NULL;
    if (--self->waiting_count > 0) {
        return;
    }

    if (self->txn != NULL) {
        txn_detach(self->txn);
    }
    arena_release(self->arena);
}

/* A trace should show the ACKs. Each further vote may name requests that would fail the next
 * attempt too. */
static bool is_over(const struct attempt *self, const struct job *job)
{
    bool awaits_votes = self->has_exclusions || job_awaits_votes(job);

    return self->txn == NULL || (self->is_decided && !job->request->trace &&
                                 (!awaits_votes || self->votes_awaited == 0));
}

/* May free the attempt. */
static void hand_back(struct attempt *self)
{
    struct arena *arena = arena_retain(self->arena);

    for (size_t i = 0; i < self->job_count; i++) {
        struct job *job = self->jobs[i];
        if (job != NULL && is_over(self, job)) {
            job->was_adjusted |= self->has_exclusions;
            attempt_leave(job);
            job_end_attempt(job);
            self->owner->on_ended(self->owner, job);
        }
    }
    arena_release(arena);
}

static const char *reason_for(const Vote *vote)
{
    switch (vote->reason) {
    case VOTE__REASON__FAILED:
    case VOTE__REASON__LATE:
        return vote->failure != NULL ? failure_text(vote->failure->reason) : "";
    case VOTE__REASON__CONFLICT:
        return "an older request has a lock";
    case VOTE__REASON__REPEATED:
        return "an earlier attempt has committed";
    case VOTE__REASON__SUPERSEDED:
        return SUPERSEDED_TEXT;
    case VOTE__REASON__OVER_BUDGET:
        return "it needs a larger budget";
    default:
        return "it was asked for the outcome before it had voted";
    }
}

static void note_vote(struct attempt *self, struct participant_parts *participant,
                      const struct envelope *envelope)
{
    const Vote *vote = envelope->body;

    self->votes_awaited -= !participant->has_voted;
    participant->has_voted = true;
    self->has_exclusions |= vote->reason == VOTE__REASON__EXCLUDED;

    for (size_t i = 0; i < participant->count; i++) {
        struct job *job = self->jobs[participant->origins[i].job_index];
        if (job != NULL) {
            job_note_vote(job, participant->origins[i].position, i, envelope);
        }
    }
    for (size_t i = 0; i < self->job_count && vote->reason == VOTE__REASON__CONFLICT; i++) {
        if (self->jobs[i] != NULL) {
            self->jobs[i]->lost_a_lock = true;
        }
    }
}

static void on_message(void *context, enum message_type type, size_t position, peer_id worker,
                       const struct envelope *received)
{
    struct attempt *self = context;
    struct participant_parts *participant = &self->participants[position];
    struct job *first = self->jobs[0];
    bool is_no = received != NULL && type == MESSAGE_VOTE_ABORT;

    if (first != NULL && first->request->trace) {
        struct traced_message message = {type, participant->shard, worker, received != NULL,
                                         is_no ? reason_for(received->body) : ""};
        trace_add(&first->trace, message, self->owner->host->now_us(self->owner->host));
    }
    if (is_no || (received != NULL && type == MESSAGE_VOTE_COMMIT)) {
        note_vote(self, participant, received);
        if (self->is_decided) {
            hand_back(self);
        }
    }
}

static void on_decided(void *context, Decision__State decision)
{
    struct attempt *self = context;

    self->is_decided = true;
    for (size_t i = 0; i < self->job_count; i++) {
        struct job *job = self->jobs[i];
        if (job != NULL && decision == DECISION__STATE__COMMIT) {
            job_note_commit(job);
        }
        if (job != NULL) {
            self->owner->on_decided(self->owner, job);
        }
    }
    hand_back(self);
}

static void on_ended(void *context)
{
    struct attempt *self = context;

    self->txn = NULL;
    hand_back(self);
}

static Part *part_of(const struct job *job, size_t position, struct arena *arena)
{
    const Request *request = job->request;
    Part *part = arena_allocate(arena, sizeof(*part));

    *part = (Part)PART__INIT;
    part->ops = job->split.parts[position].ops;
    part->n_ops = job->split.parts[position].op_count;
    part->request = request->id;
    part->fingerprint = job->fingerprint;
    if (request->n_budgets == job->split.count * COST_KINDS) {
        part->budget = request->budgets + position * COST_KINDS;
        part->n_budget = COST_KINDS;
    }
    return part;
}

/* What all the VOTE-REQs share. The transaction is as old and as patient as any of its requests. */
static VoteReq common_fields(const struct attempt *self, int64_t now_ms)
{
    VoteReq common = VOTE_REQ__INIT;
    uint64_t size_bytes = 0;
    uint64_t work = 0;
    uint32_t patience_times = 1;

    for (size_t i = 0; i < self->job_count; i++) {
        const struct job *job = self->jobs[i];
        int64_t time_ms = job_time_ms(job, now_ms);

        if (common.age == NULL || age_is_older(job->request->age, common.age)) {
            common.age = job->request->age;
        }
        common.time_ms = time_ms > common.time_ms ? time_ms : common.time_ms;
        common.time_is_fixed |= job->request->time_ms != 0;
        patience_times = (uint32_t)max_u64(patience_times, job->patience_times);
        size_bytes += job->entry.size_bytes;
        work += job->expected_work;
    }

    uint64_t more_ms = size_bytes / PATIENCE_BYTES_PER_MS +
                       min_u64(work / PATIENCE_WORK_PER_MS, PATIENCE_FOR_WORK_MAX_MS);
    common.combined = self->job_count > 1;
    common.patience_ms = patience_times * (PATIENCE_MS + (uint32_t)more_ms);
    return common;
}

/* Every shard gets its parts in the order of `jobs`, which is thus the serial order. */
static VoteReq *make_vote_reqs(struct attempt *self, size_t most, VoteReq common,
                               struct arena *arena)
{
    VoteReq *requests = arena_allocate(arena, most * sizeof(*requests));
    uint16_t numbers[SHARDS_MAX] = {0}; /* by shard: its position, from 1 */

    common.participants = arena_allocate(arena, most * sizeof(*common.participants));
    self->participants = arena_zeroed(self->arena, most, sizeof(*self->participants));
    for (size_t job_index = 0; job_index < self->job_count; job_index++) {
        const struct job *job = self->jobs[job_index];

        for (size_t i = 0; i < job->split.count; i++) {
            uint32_t shard = job->split.parts[i].shard;
            if (numbers[shard] == 0) {
                requests[self->participant_count] = common;
                common.participants[self->participant_count] = shard;
                numbers[shard] = (uint16_t)++self->participant_count;
            }

            VoteReq *request = &requests[numbers[shard] - 1];
            struct participant_parts *participant = &self->participants[numbers[shard] - 1];
            request->shard = participant->shard = shard;
            ARENA_APPEND(arena, request->parts, request->n_parts, part_of(job, i, arena));
            ARENA_APPEND(self->arena, participant->origins, participant->count,
                         ((struct origin){job_index, i}));
        }
    }
    for (size_t i = 0; i < self->participant_count; i++) {
        requests[i].n_participants = self->participant_count;
    }
    return requests;
}

void attempt_begin(struct attempt_owner *owner, struct job *first, TxnId id, int64_t now_ms)
{
    struct arena *own_arena = arena_create();
    struct arena *request_arena = arena_create();
    struct attempt *self = arena_allocate(own_arena, sizeof(*self));
    size_t part_count = 0;

    INVARIANT(first != NULL);
    *self = (struct attempt){.owner = owner, .arena = own_arena};
    for (struct job *job = first; job != NULL; job = next_in_group(job)) {
        INVARIANT(job->attempt == NULL && job->reply == NULL);
        job->attempt = self;
        job->job_index = self->job_count;
        job_begin_attempt(job);
        ARENA_APPEND(own_arena, self->jobs, self->job_count, job);
        arena_depend_on(request_arena, job->arena);
        part_count += job->split.count;
    }
    self->waiting_count = self->job_count;

    VoteReq common = common_fields(self, now_ms);
    common.txn = arena_copy(request_arena, &id, sizeof(id));
    VoteReq *requests =
        make_vote_reqs(self, min_u64(part_count, SHARDS_MAX), common, request_arena);
    self->votes_awaited = self->participant_count;
    owner->host->counters[COUNTER_COMBINED_REQUESTS] += common.combined ? self->job_count : 0;

    struct txn_observer observer = {on_message, on_decided, on_ended, self, first->request->trace};
    self->txn = coordinator_begin(owner->coordinator, requests, request_arena, observer);
    arena_release(request_arena);
}
