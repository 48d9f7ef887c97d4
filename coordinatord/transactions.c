/* Requests across shards. */
#include "coordinatord/transactions.h"

#include <sys/queue.h>

#include "base/memory.h"
#include "base/prng.h"
#include "command/key_queue.h"
#include "command/op.h"
#include "command/split.h"
#include "commit/trace.h"
#include "shard/executor.h"

#define JOBS_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* A loser waits about as long as the winner needs, and longer each time that it loses. */
#define BACKOFF_FIRST_US (2 * MILLISECOND_US)
#define BACKOFF_MAX_US (32 * MILLISECOND_US)

/* While a shard has no leader, an attempt would only lock the others. */
#define BLOCKED_RETRY_US (10 * MILLISECOND_US)

/* How long participants wait for this coordinator: more for a large transaction, whose requests
 * take time to arrive, and more after each attempt that they ended for lack of patience. */
enum {
    PATIENCE_MS = 500,
    PATIENCE_BYTES_PER_MS = 8192,
    PATIENCE_TIMES_MAX = 3
};

struct job {
    struct queue_entry
        entry; /* first, so that a turn is a job; held for one attempt, until its decision */
    TAILQ_ENTRY(job) link;
    struct transactions *owner;
    struct arena *arena;
    size_t size_bytes;
    peer_id from;
    Request *request;
    uint64_t fingerprint;
    uint64_t deadline_us;

    struct split split;
    bool *is_saved; /* by part: its results are those of an attempt that committed */
    bool is_repeat; /* some part's are */
    Reply *reply;   /* once it is known */
    struct trace trace;

    struct txn *txn; /* the attempt under way, or NULL */
    uint64_t retry_at_us;
    uint64_t backoff_us;
    uint32_t patience_times;
    bool lost_a_lock;
};

struct transactions {
    struct host *host;
    struct roster *roster;
    struct coordinator *coordinator;
    struct txn_journal *journal;
    struct prng prng;

    TAILQ_HEAD(, job) jobs;
    size_t jobs_bytes;
    struct key_queue queue;
    uint64_t scan_at_us;
};

struct transactions *transactions_create(struct host *host, struct roster *roster,
                                         struct coordinator *coordinator,
                                         struct txn_journal *journal)
{
    struct transactions *self = memory_allocate(sizeof(*self));

    *self = (struct transactions){
        .host = host,
        .roster = roster,
        .coordinator = coordinator,
        .journal = journal,
        .prng = {host->random(host)},
        .scan_at_us = NEVER,
    };
    TAILQ_INIT(&self->jobs);
    key_queue_init(&self->queue);
    return self;
}

static void leave_attempt(struct job *job)
{
    key_queue_leave(&job->owner->queue, &job->entry);
    if (job->txn != NULL) {
        txn_detach(job->txn);
        job->txn = NULL;
    }
}

static void drop(struct job *job)
{
    leave_attempt(job);
    TAILQ_REMOVE(&job->owner->jobs, job, link);
    job->owner->jobs_bytes -= job->size_bytes;
    split_release(&job->split);
    arena_release(job->arena);
}

void transactions_destroy(struct transactions *self)
{
    while (!TAILQ_EMPTY(&self->jobs)) {
        drop(TAILQ_FIRST(&self->jobs));
    }
    key_queue_release(&self->queue);
    free(self);
}

bool transactions_are_idle(const struct transactions *self)
{
    return TAILQ_EMPTY(&self->jobs);
}

static uint64_t now_us(const struct transactions *self)
{
    return self->host->now_us(self->host);
}

static Reply *set_reply(struct job *job, Reply__Status status)
{
    job->reply = message_create(&reply__descriptor, job->arena);
    job->reply->call = job->request->call;
    job->reply->status = status;
    return job->reply;
}

static void set_results(struct job *job)
{
    Reply *reply = set_reply(job, REPLY__STATUS__DONE);

    reply->results = split_join(&job->split, job->arena);
    reply->n_results = job->request->n_ops;
}

static void send_reply(struct job *job)
{
    struct host *host = job->owner->host;

    job->reply->trace = job->trace.events;
    job->reply->n_trace = job->trace.count;
    host->send(host, job->from, MESSAGE_REPLY, job->reply);
    drop(job);
}

static void retry_after(struct job *job, uint64_t pause_us)
{
    struct transactions *self = job->owner;

    leave_attempt(job);
    job->retry_at_us = now_us(self) + pause_us;
    self->scan_at_us = min_u64(self->scan_at_us, job->retry_at_us);
}

static void back_off(struct job *job)
{
    struct transactions *self = job->owner;

    if (job->lost_a_lock) {
        self->host->counters[COUNTER_LOCK_RETRIES]++;
    } else if (job->patience_times < PATIENCE_TIMES_MAX) {
        job->patience_times++;
    }
    retry_after(job, prng_below(&self->prng, job->backoff_us));
    job->backoff_us = min_u64(2 * job->backoff_us, BACKOFF_MAX_US);
}

/* An earlier attempt committed. Each shard has saved its part of that reply. */
static void on_repeated(struct job *job, size_t position, const Vote *vote, struct arena *arena)
{
    if (!split_set_results(&job->split, position, vote->results, vote->n_results, arena)) {
        return;
    }
    job->is_saved[position] = true;
    job->is_repeat = true;
    for (size_t i = 0; i < job->split.count; i++) {
        if (!job->is_saved[i]) {
            return;
        }
    }
    set_results(job);
}

/* A failure is saved in its shard, so no attempt at this request can commit, earlier or later. */
static void on_vote_abort(struct job *job, size_t position, const Vote *vote, struct arena *arena)
{
    if (vote->reason == VOTE__REASON__FAILED && vote->failure != NULL) {
        set_reply(job, REPLY__STATUS__FAILED)->failure =
            split_failure(&job->split, position, vote->failure, job->arena);
    } else if (vote->reason == VOTE__REASON__SUPERSEDED) {
        set_reply(job, REPLY__STATUS__UNKNOWN)->message = WORK_SUPERSEDED_TEXT;
    } else if (vote->reason == VOTE__REASON__REPEATED) {
        on_repeated(job, position, vote, arena);
    } else if (vote->reason == VOTE__REASON__CONFLICT) {
        job->lost_a_lock = true;
    }
}

static const char *reason_for(const Vote *vote)
{
    switch (vote->reason) {
    case VOTE__REASON__FAILED:
        return vote->failure != NULL ? failure_text(vote->failure->reason) : "";
    case VOTE__REASON__CONFLICT:
        return "an older request has a lock";
    case VOTE__REASON__REPEATED:
        return "an earlier attempt has committed";
    case VOTE__REASON__SUPERSEDED:
        return WORK_SUPERSEDED_TEXT;
    default:
        return "it was asked for the outcome before it had voted";
    }
}

static void on_message(void *context, enum message_type type, size_t position, peer_id worker,
                       const struct envelope *received)
{
    struct job *job = context;
    const Vote *vote = received != NULL ? received->body : NULL;
    bool is_no = vote != NULL && type == MESSAGE_VOTE_ABORT;

    if (job->request->trace) {
        struct traced_message message = {type, job->split.parts[position].shard, worker,
                                         received != NULL, is_no ? reason_for(vote) : ""};
        trace_add(&job->trace, message, now_us(job->owner));
    }
    if (vote == NULL || job->reply != NULL) {
        return;
    }

    if (is_no) {
        on_vote_abort(job, position, vote, received->arena);
    } else if (type == MESSAGE_VOTE_COMMIT && !job->is_saved[position]) {
        split_set_results(&job->split, position, vote->results, vote->n_results, received->arena);
    }
}

/* Whatever leaves the reply unknown leads to another attempt, a commit whose results were lost
 * included: the shards then answer from their saved replies. */
static void on_decided(void *context, Decision__State decision)
{
    struct job *job = context;

    key_queue_leave(&job->owner->queue, &job->entry);
    if (decision == DECISION__STATE__COMMIT && split_is_complete(&job->split)) {
        set_results(job);
    }

    /* A trace should show the ACKs, and a repeat needs the votes that are still to come. */
    if (job->reply != NULL && !job->request->trace) {
        send_reply(job);
    } else if (job->reply == NULL && !job->is_repeat) {
        back_off(job);
    }
}

static void on_ended(void *context)
{
    struct job *job = context;

    job->txn = NULL;
    if (job->reply != NULL) {
        send_reply(job);
    } else {
        back_off(job);
    }
}

static bool can_begin(const struct transactions *self, const struct job *job)
{
    for (size_t i = 0; i < job->split.count; i++) {
        if (roster_shard_leader(self->roster, job->split.parts[i].shard).peer == PEER_NONE) {
            return false;
        }
    }
    return txn_journal_is_ready(self->journal) && !coordinator_is_full(self->coordinator) &&
           storage_pressure(self->journal->storage) == PRESSURE_NONE;
}

static VoteReq *make_vote_reqs(struct job *job, TxnId id, struct arena *arena)
{
    size_t count = job->split.count;
    VoteReq *requests = arena_allocate(arena, count * sizeof(*requests));
    VoteReq common = VOTE_REQ__INIT;

    common.txn = arena_copy(arena, &id, sizeof(id));
    common.participants = arena_allocate(arena, count * sizeof(*common.participants));
    common.n_participants = count;
    common.request = job->request->id;
    common.fingerprint = job->fingerprint;
    common.age = job->request->age;
    common.patience_ms =
        job->patience_times * (PATIENCE_MS + (uint32_t)(job->size_bytes / PATIENCE_BYTES_PER_MS));

    for (size_t i = 0; i < count; i++) {
        const struct split_part *part = &job->split.parts[i];
        common.participants[i] = part->shard;
        requests[i] = common;
        requests[i].shard = part->shard;
        requests[i].ops = part->ops;
        requests[i].n_ops = part->op_count;
    }
    return requests;
}

static void attempt(struct transactions *self, struct job *job)
{
    if (!can_begin(self, job) || !roster_announce_work(self->roster, job->size_bytes)) {
        retry_after(job, BLOCKED_RETRY_US);
        return;
    }
    for (size_t i = 0; i < job->split.count; i++) {
        if (!job->is_saved[i]) {
            split_clear_results(&job->split, i);
        }
    }
    job->lost_a_lock = false;

    struct arena *arena = arena_create();
    TxnId id = txn_journal_next_id(self->journal, peer_node(roster_self(self->roster)));
    struct txn_observer observer = {on_message, on_decided, on_ended, job, job->request->trace};
    arena_depend_on(arena, job->arena);
    job->txn =
        coordinator_begin(self->coordinator, make_vote_reqs(job, id, arena), arena, observer);
    arena_release(arena);
}

static void refuse(struct transactions *self, const struct envelope *envelope, Reply__Status status,
                   const char *message)
{
    Reply reply = REPLY__INIT;

    reply.call = ((const Request *)envelope->body)->call;
    reply.status = status;
    reply.message = (char *)message;
    self->host->send(self->host, envelope->from, MESSAGE_REPLY, &reply);
}

static bool is_valid(const Request *request, uint32_t shard_count, struct error *error)
{
    if (request->age == NULL || request->id == NULL || request->id->session.len != SESSION_BYTES) {
        return error_set(error, "the request has no age or no id");
    }
    return request_validate(request, shard_count, error);
}

static struct job *add_job(struct transactions *self, const struct envelope *envelope,
                           uint32_t shard_count)
{
    struct arena *arena = arena_retain(envelope->arena);
    Request *request = envelope->body;
    struct job *job = arena_allocate(arena, sizeof(*job));
    uint64_t started_us = now_us(self);

    *job = (struct job){
        .entry = queue_entry_for(request->ops, request->n_ops, arena),
        .owner = self,
        .arena = arena,
        .size_bytes = arena_size(arena),
        .from = envelope->from,
        .request = request,
        .fingerprint = ops_fingerprint(request->ops, request->n_ops),
        .deadline_us = started_us + min_u64(request->timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US,
        .split = split_ops(request->ops, request->n_ops, shard_count, arena),
        .trace = {.roster = self->roster, .arena = arena, .started_us = started_us},
        .backoff_us = BACKOFF_FIRST_US,
        .patience_times = 1,
    };
    job->is_saved = arena_zeroed(arena, job->split.count, sizeof(*job->is_saved));
    TAILQ_INSERT_TAIL(&self->jobs, job, link);
    self->jobs_bytes += job->size_bytes;
    self->scan_at_us = min_u64(self->scan_at_us, job->deadline_us);
    return job;
}

void transactions_on_request(struct transactions *self, const struct envelope *envelope)
{
    const Map *map = roster_map(self->roster);
    struct error error;

    self->host->counters[COUNTER_REQUESTS]++;
    if (roster_self(self->roster) == PEER_NONE || self->jobs_bytes >= JOBS_MAX_BYTES ||
        roster_has_just_thawed(self->roster)) {
        refuse(self, envelope, REPLY__STATUS__RETRY, "");
    } else if (!is_valid(envelope->body, (uint32_t)map->n_shards, &error)) {
        refuse(self, envelope, REPLY__STATUS__BAD_REQUEST, error.text);
    } else {
        key_queue_join(&self->queue, &add_job(self, envelope, (uint32_t)map->n_shards)->entry);
    }
}

static bool is_pausing(const struct job *job)
{
    return job->txn == NULL && job->entry.state == ENTRY_OUT;
}

/* A job that runs out of time gets no reply: kvd has the same deadline, and reports it. */
static void scan(struct transactions *self, uint64_t scanned_us)
{
    self->scan_at_us = NEVER;
    for (struct job *job = TAILQ_FIRST(&self->jobs), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        if (scanned_us >= job->deadline_us) {
            drop(job);
            continue;
        }
        if (is_pausing(job) && scanned_us >= job->retry_at_us) {
            key_queue_join(&self->queue, &job->entry);
        }
        self->scan_at_us =
            min_u64(self->scan_at_us, is_pausing(job) ? job->retry_at_us : job->deadline_us);
    }
}

uint64_t transactions_end_turn(struct transactions *self)
{
    if (TAILQ_EMPTY(&self->jobs)) {
        self->scan_at_us = NEVER;
        return NEVER;
    }

    uint64_t scanned_us = now_us(self);
    if (scanned_us >= self->scan_at_us) {
        scan(self, scanned_us);
    }
    for (struct queue_entry *entry; (entry = key_queue_take(&self->queue)) != NULL;) {
        attempt(self, (struct job *)entry);
    }
    return self->scan_at_us;
}
