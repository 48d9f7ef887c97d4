/* Takes a request to its shards, within its budgets. */
#include "kvd/dispatcher.h"

#include "base/memory.h"
#include "command/budgets.h"
#include "command/op.h"
#include "command/sessions.h"
#include "kvd/bulk_queue.h"
#include "kvd/hot_keys.h"
#include "kvd/reply_release.h"
#include "kvd/wide_read.h"

/* Nothing tells the logic when clients have read their replies. */
#define MEMORY_POLL_US (5 * MILLISECOND_US)

/* Where no write has been as quick as the first for as long as the second, the nodes are far apart.
 */
#define QUICK_WRITE_US (20 * MILLISECOND_US)
#define DISTANT_AFTER_US SECOND_US

struct job {
    struct bulk_entry entry; /* first, so that an entry is a job */
    struct rpc rpc;          /* for the whole request */
    TAILQ_ENTRY(job) link;
    struct dispatcher *owner;
    struct submission submission;

    struct split split;
    struct budgets budgets;
    uint64_t timeout_us;

    bool borrows_session;
    bool needs_locks; /* it goes to a coordinator */
    struct wide_read *wide_read;
    struct trace trace;
};

struct dispatcher {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    struct rpc_table *rpcs;
    struct sessions sessions;
    struct hot_keys hot_keys;
    uint64_t quick_write_at_us;

    TAILQ_HEAD(, job) jobs;
    struct bulk_queue queue;
    uint64_t progress_us; /* when a large request last succeeded, or got a larger budget */
};

static bool is_reachable(const struct bulk_entry *entry)
{
    const struct job *job = (const struct job *)entry;
    bool needs_leaders = job->rpc.writes || job->rpc.request.read != REQUEST__READ__STALE;

    for (size_t i = 0; needs_leaders && i < job->split.count; i++) {
        if (cluster_view_shard_leader(job->owner->cluster, job->split.parts[i].shard).peer ==
            PEER_NONE) {
            return false;
        }
    }
    return true;
}

struct dispatcher *dispatcher_create(const struct settings *settings, struct host *host,
                                     struct cluster_view *cluster)
{
    struct dispatcher *self = memory_zeroed(1, sizeof(*self));
    uint64_t high = host->random(host);

    self->settings = settings;
    self->host = host;
    self->cluster = cluster;
    self->rpcs = rpc_table_create(host, cluster);
    sessions_init(&self->sessions, high, host->random(host));
    TAILQ_INIT(&self->jobs);
    bulk_queue_init(&self->queue, host, is_reachable);
    return self;
}

static void end_wide_read(struct job *job)
{
    if (job->wide_read != NULL) {
        wide_read_release(job->wide_read);
        job->wide_read = NULL;
    }
}

static void free_job(struct job *job)
{
    end_wide_read(job);
    split_release(&job->split);
    arena_release(job->submission.arena);
}

void dispatcher_destroy(struct dispatcher *self)
{
    rpc_table_destroy(self->rpcs);
    for (struct job *job = TAILQ_FIRST(&self->jobs), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        free_job(job);
    }
    sessions_release(&self->sessions);
    free(self);
}

bool dispatcher_has_coordinator(const struct dispatcher *self)
{
    return rpc_table_have_coordinator(self->rpcs);
}

uint64_t dispatcher_granted_bytes(const struct dispatcher *self)
{
    return self->queue.granted_bytes;
}

static uint64_t now_us(const struct dispatcher *self)
{
    return self->host->now_us(self->host);
}

/* The key stays hot for as long as it is avoided: no coordinator would say so any more. */
bool dispatcher_avoids_hot_key(struct dispatcher *self, Op *const *ops, size_t op_count)
{
    uint64_t asked_us = now_us(self);
    uint64_t key_hash = asked_us >= self->quick_write_at_us + DISTANT_AFTER_US
                            ? hot_keys_find(&self->hot_keys, ops, op_count, asked_us)
                            : 0;

    if (key_hash != 0) {
        hot_keys_add(&self->hot_keys, key_hash, asked_us);
    }
    return key_hash != 0;
}

static uint32_t session_shard(const struct job *job)
{
    return job->split.count > 1 ? SESSIONS_ANY_SHARD : job->split.parts[0].shard;
}

static void send_request(struct job *job)
{
    struct dispatcher *self = job->owner;
    struct rpc *rpc = &job->rpc;
    Request *request = &rpc->request;

    request->ops = job->submission.request->ops;
    request->n_ops = job->split.op_count;
    request->fingerprint = 0;
    request->budgets = job->budgets.granted->of;
    request->n_budgets = job->split.count * COST_KINDS;
    rpc->split = job->needs_locks ? &job->split : NULL;
    rpc->trace = request->trace && !job->needs_locks ? &job->trace : NULL;

    if (job->split.count > 1 && !job->needs_locks) {
        job->wide_read = wide_read_start(self->rpcs, self->host, self->cluster, rpc, &job->split,
                                         job->submission.is_unchecked, job->submission.arena);
        return;
    }

    /* A locked read is done afresh, whatever id it came with: its reply was never promised again.
     */
    if (!job->borrows_session && (rpc->writes ? request->id == NULL : job->needs_locks)) {
        job->borrows_session = true;
        request->id = sessions_borrow(&self->sessions, session_shard(job), job->submission.arena);
    }
    rpc->is_hot = job->needs_locks &&
                  hot_keys_find(&self->hot_keys, request->ops, request->n_ops, now_us(self)) != 0;
    rpc_start(self->rpcs, rpc);
}

/* A first budget is mostly slack, unless the request is large itself or its sender's last was. */
static void run_or_wait(struct job *job)
{
    job->entry.budget = budgets_sum(job->budgets.granted->of, job->split.count * COST_KINDS);
    job->entry.is_guess = job->budgets.least == NULL &&
                          job->rpc.size_bytes < SUBMISSION_BULK_BYTES &&
                          job->submission.expected_bytes <= BUDGET_SMALL_BYTES;
    if (bulk_queue_join(&job->owner->queue, &job->entry)) {
        send_request(job);
    }
}

/* Nobody else has the id of a session that was lent, so nobody can ask for this reply again. */
static void return_session(struct job *job, Reply *reply)
{
    struct dispatcher *self = job->owner;
    Request *request = &job->rpc.request;

    if (reply->n_large_shards > 0) {
        Release release = RELEASE__INIT;
        release.id = request->id;
        release.shards = reply->large_shards;
        release.n_shards = reply->n_large_shards;
        reply_release_send(&release, self->host, self->cluster);
        reply->n_large_shards = 0;
    }
    sessions_return(&self->sessions, session_shard(job), request->id);
    job->borrows_session = false;
}

static void conclude(struct job *job, Reply *reply, struct arena *arena)
{
    struct dispatcher *self = job->owner;
    const struct rpc *rpc = &job->rpc;
    enum latency kind = job->needs_locks ? LATENCY_TRANSACTION
                        : rpc->writes    ? LATENCY_WRITE
                                         : LATENCY_READ;

    reply->redirected = job->split.count == 1 &&
                        (rpc->writes || rpc->request.read == REQUEST__READ__STRONG) &&
                        peer_node(rpc->route.peer) != peer_node(cluster_view_self(self->cluster));
    if (rpc->trace != NULL) {
        reply->trace = job->trace.events;
        reply->n_trace = job->trace.count;
        if (arena != job->submission.arena) {
            arena_depend_on(arena, job->submission.arena);
        }
    }

    uint64_t ended_us = now_us(self);
    durations_add(&self->host->latencies[kind], ended_us - job->trace.started_us);
    if (rpc->writes && ended_us - job->trace.started_us < QUICK_WRITE_US) {
        self->quick_write_at_us = ended_us;
    }
    if (reply->status == REPLY__STATUS__DONE && !job->entry.is_guess) {
        self->progress_us = now_us(self);
    }
    bulk_queue_leave(&self->queue, &job->entry);
    TAILQ_REMOVE(&self->jobs, job, link);
    if (reply->status == REPLY__STATUS__DONE && (rpc->writes || job->needs_locks)) {
        reply_release_list_shards(reply, &job->split, self->settings, arena);
    }
    if (job->borrows_session) {
        return_session(job, reply);
    }
    job->submission.callback(job->submission.context, reply, arena);
    free_job(job);
}

/* Asks the request's first shard to save this failure as its reply, unless it has one. Every
 * attempt needs that shard's yes, so none can commit later; and every repeat ends up with what it
 * has saved, whichever shards would fail by then. */
static void save_failure(struct job *job, const Failure *failure)
{
    struct arena *arena = job->submission.arena;
    const Op *first = job->split.parts[0].ops[0];
    Request *request = &job->rpc.request;
    Op *fail = op_create(OP__KIND__FAIL, first->key, arena);

    fail->flags = op_is_on_whole_shard(first) ? OP__FLAG__WHOLE_SHARD : OP__FLAG__NONE;
    fail->shard = first->shard;
    fail->number = failure->reason;
    fail->version = failure->op;
    fail->min = failure->type;

    request->fingerprint = request_fingerprint(request);
    request->ops = arena_copy(arena, &fail, sizeof(fail));
    request->n_ops = 1;
    request->n_budgets = 0;
    job->rpc.split = NULL;
    rpc_start(job->owner->rpcs, &job->rpc);
}

/* A client that names no timeout is only slowed by a queue that moves. */
static uint64_t waiting_deadline_us(const struct job *job)
{
    uint64_t extended_us = min_u64(job->owner->progress_us + job->timeout_us,
                                   job->trace.started_us + QUEUED_MAX_MS * MILLISECOND_US);
    bool may_extend = job->submission.request->timeout_ms == 0 && is_reachable(&job->entry);

    return max_u64(job->rpc.deadline_us, may_extend ? extended_us : 0);
}

static void on_over_budget(struct job *job, const Reply *reply)
{
    struct arena *arena = job->submission.arena;

    if (budgets_revise(&job->budgets, reply, arena)) {
        job->owner->host->counters[COUNTER_BUDGET_RAISES]++;
        job->owner->progress_us = now_us(job->owner);
        job->rpc.deadline_us = waiting_deadline_us(job);
        end_wide_read(job);
        bulk_queue_leave(&job->owner->queue, &job->entry);
        run_or_wait(job);
    } else if (job->rpc.writes) {
        save_failure(job, failure_create(FAILURE__REASON__TRANSACTION_TOO_LARGE, 0, arena));
    } else {
        Reply *refusal = message_create(&reply__descriptor, arena);
        refusal->status = REPLY__STATUS__FAILED;
        refusal->failure = failure_create(FAILURE__REASON__TRANSACTION_TOO_LARGE, 0, arena);
        conclude(job, refusal, arena);
    }
}

/* Only a client that has the request's id can repeat it, and so hear of a failure twice. */
static bool must_save(const struct job *job, const Failure *failure)
{
    const Request *request = &job->rpc.request;

    return job->rpc.split != NULL && !job->borrows_session && !failure->in_request &&
           failure->reason != FAILURE__REASON__TOKEN_REUSED && failure->op < request->n_ops &&
           split_shard_of(request->ops[failure->op],
                          (uint32_t)cluster_view_map(job->owner->cluster)->n_shards) !=
               job->rpc.shard;
}

/* The coordinator's trace, to which the last step is then added. */
static void keep_trace(struct job *job, const Reply *reply)
{
    struct arena *arena = job->submission.arena;

    for (size_t i = 0; i < reply->n_trace; i++) {
        ARENA_APPEND(arena, job->trace.events, job->trace.count,
                     message_copy(reply->trace[i], arena));
    }
    job->rpc.trace = reply->n_trace > 0 ? &job->trace : NULL;
}

/* What the first shard had saved by itself counts the operations of its own part. */
static void on_failure_saved(struct job *job, Reply *reply, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__DONE) {
        send_request(job);
        return;
    }
    if (reply->failure != NULL) {
        reply->failure = split_failure(&job->split, 0, reply->failure, arena);
    }
    conclude(job, reply, arena);
}

static void on_answered(struct rpc *rpc, Reply *reply, struct arena *arena)
{
    struct job *job = rpc->context;

    if (reply->hot_key != 0) {
        hot_keys_add(&job->owner->hot_keys, reply->hot_key, now_us(job->owner));
    }

    if (rpc->request.ops[0]->kind == OP__KIND__FAIL) {
        on_failure_saved(job, reply, arena);
    } else if (reply->status == REPLY__STATUS__OVER_BUDGET) {
        on_over_budget(job, reply);
    } else if (reply->applied && !rpc->writes) {
        return_session(job, reply);
        send_request(job);
    } else if (reply->status == REPLY__STATUS__RETRY) {
        end_wide_read(job);
        job->needs_locks = true;
        send_request(job);
    } else if (reply->status == REPLY__STATUS__FAILED && must_save(job, reply->failure)) {
        keep_trace(job, reply);
        save_failure(job, reply->failure);
    } else {
        conclude(job, reply, arena);
    }
}

/* There is no check that a whole shard is unchanged, so such a read takes locks instead. */
static bool needs_locks(const struct job *job)
{
    const Request *request = &job->rpc.request;

    if (job->split.count == 1 || job->rpc.writes) {
        return job->split.count > 1;
    }
    if (request->read == REQUEST__READ__STALE || job->submission.is_unchecked) {
        return false;
    }
    for (size_t i = 0; i < request->n_ops; i++) {
        if (op_is_on_whole_shard(request->ops[i])) {
            return true;
        }
    }
    return false;
}

void dispatcher_start(struct dispatcher *self, const struct submission *submission,
                      uint64_t deadline_us)
{
    struct arena *arena = arena_retain(submission->arena);
    Request *request = submission->request;
    size_t size_bytes = arena_size(arena);
    struct job *job = arena_allocate(arena, sizeof(*job));

    *job = (struct job){
        .rpc =
            {
                .request = *request,
                .writes = ops_write(request->ops, request->n_ops),
                .size_bytes = size_bytes,
                .deadline_us = deadline_us,
                .is_abandoned = submission->is_abandoned,
                .callback = on_answered,
                .context = job,
            },
        .owner = self,
        .submission = *submission,
        .split = split_ops(request->ops, request->n_ops,
                           (uint32_t)cluster_view_map(self->cluster)->n_shards, arena),
        .trace = {.cluster = self->cluster, .arena = arena, .started_us = now_us(self)},
    };
    job->rpc.shard = job->split.parts[0].shard;
    job->timeout_us = deadline_us - min_u64(job->trace.started_us, deadline_us);
    job->needs_locks = needs_locks(job);
    TAILQ_INSERT_TAIL(&self->jobs, job, link);
    job->budgets = budgets_plan(&job->split, submission->limit, submission->expected_bytes, arena);
    run_or_wait(job);
}

void dispatcher_on_reply(struct dispatcher *self, const struct envelope *envelope)
{
    rpc_table_on_reply(self->rpcs, envelope);
}

static void on_admitted(struct bulk_entry *entry)
{
    struct job *job = (struct job *)entry;

    job->rpc.deadline_us = waiting_deadline_us(job);
    send_request(job);
}

/* One whose time is up starts only to be told so: nothing is sent past a deadline. */
static void end_overdue(struct dispatcher *self)
{
    uint64_t checked_us = now_us(self);

    for (struct bulk_entry *each = TAILQ_FIRST(&self->queue.waiting), *next; each; each = next) {
        next = TAILQ_NEXT(each, link);
        if (checked_us >= waiting_deadline_us((struct job *)each)) {
            bulk_queue_leave(&self->queue, each);
            *each = (struct bulk_entry){.is_guess = true};
            send_request((struct job *)each);
        }
    }
}

void dispatcher_end_turn(struct dispatcher *self)
{
    rpc_table_end_turn(self->rpcs);
    bulk_queue_admit(&self->queue, on_admitted);
    if (!TAILQ_EMPTY(&self->queue.waiting)) {
        end_overdue(self);
    }
}

uint64_t dispatcher_deadline_us(const struct dispatcher *self)
{
    uint64_t deadline_us = rpc_table_deadline_us(self->rpcs);

    if (!TAILQ_EMPTY(&self->queue.waiting)) {
        deadline_us = min_u64(deadline_us, now_us(self) + MEMORY_POLL_US);
    }
    return deadline_us;
}
