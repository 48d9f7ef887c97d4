/* Requests whose keys are all in one shard. */
#include "shard/requests.h"

#include "command/budgets.h"
#include "command/evaluate.h"
#include "command/op.h"
#include "shard/executor.h"
#include "shard/saved_replies.h"

/* kvd asks again before this, with the same age, so a request loses nothing by being dropped. */
#define WAIT_MAX_US (3 * SECOND_US)
#define WAITING_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* Ample for kvd to read the other shards and come back. */
#define RESERVATION_US (500 * MILLISECOND_US)

struct request_job {
    struct execution execution; /* first, so that try_again() can cast */
    struct requests *requests;
    TAILQ_ENTRY(request_job) link;
    const Request *request;
    Part part;
    Part *parts;
    peer_id from;
    size_t size_bytes;
    uint64_t drop_at_us; /* 0 unless it waits */
};

void requests_init(struct requests *self, struct shard_leader *leader)
{
    *self = (struct requests){.leader = leader};
    TAILQ_INIT(&self->waiting);
}

static void finish(struct request_job *job)
{
    struct requests *self = job->requests;

    locks_release(shard_leader_locks(self->leader), &job->execution.lock);
    if (job->drop_at_us != 0) {
        TAILQ_REMOVE(&self->waiting, job, link);
        self->waiting_bytes -= job->size_bytes;
    }
    arena_release(job->execution.arena);
}

void requests_tick(struct requests *self, uint64_t now_us)
{
    struct request_job *oldest;

    while ((oldest = TAILQ_FIRST(&self->waiting)) != NULL && oldest->drop_at_us <= now_us) {
        finish(oldest);
    }
}

void requests_release(struct requests *self)
{
    requests_tick(self, NEVER);
}

static Reply *reply_to(const Request *request, Reply__Status status, struct arena *arena)
{
    Reply *reply = arena_allocate(arena, sizeof(*reply));

    *reply = (Reply)REPLY__INIT;
    reply->call = request->call;
    reply->status = status;
    return reply;
}

static Reply *reply_with(const Request *request, struct evaluation evaluation, size_t result_count,
                         struct cost cost, struct arena *arena)
{
    bool has_failed = evaluation.failure != NULL;
    Reply *reply =
        reply_to(request, has_failed ? REPLY__STATUS__FAILED : REPLY__STATUS__DONE, arena);

    reply->failure = evaluation.failure;
    reply->results = evaluation.results;
    reply->n_results = has_failed ? 0 : result_count;
    budgets_report(reply, cost, arena);
    return reply;
}

static Reply *reply_over_budget(const Request *request, struct cost cost, struct arena *arena)
{
    Reply *reply = reply_to(request, REPLY__STATUS__OVER_BUDGET, arena);

    reply->costs = arena_copy(arena, cost.of, sizeof(cost.of));
    reply->n_costs = COST_KINDS;
    return reply;
}

static struct answer answer_with(const struct request_job *job, Reply *reply)
{
    return (struct answer){job->from, MESSAGE_REPLY, reply, job->execution.arena};
}

static Reply *reply_from(const struct request_job *job, const struct execution_result *result)
{
    const SavedReply *saved = result->replies[0];

    if (saved->results_dropped) {
        Reply *reply = reply_to(job->request, REPLY__STATUS__UNKNOWN, job->execution.arena);
        reply->message = APPLIED_TEXT;
        reply->applied = true;
        return reply;
    }
    return reply_with(job->request, (struct evaluation){saved->failure, saved->results},
                      saved->n_results, result->cost, job->execution.arena);
}

static void stamp(Reply *reply, uint64_t version)
{
    for (size_t i = 0; i < reply->n_results; i++) {
        reply->results[i]->stamp = version;
    }
}

static void answer_read(struct request_job *job, Reply *reply, uint64_t read_index)
{
    struct shard_leader *leader = job->execution.leader;

    stamp(reply, shard_leader_version_at(leader, read_index));
    if (job->request->ops[0]->kind == OP__KIND__PROBE) {
        waiters_complete_results(shard_leader_waiters(leader), job->request->ops, reply->results,
                                 reply->n_results);
    }
    if (job->request->time_ms != 0 && replica_settings(shard_leader_replica(leader))->lease_reads) {
        reply->unchanged_us =
            shard_leader_unchanged_us(leader, job->request->ops, job->request->n_ops);
    }
    shard_leader_answer_read(leader, answer_with(job, reply), read_index,
                             job->request->read == REQUEST__READ__STRONG);
}

static void answer_once_replicated(struct request_job *job, Reply *reply)
{
    shard_leader_answer_once_replicated(job->execution.leader, answer_with(job, reply));
}

/* A failure is saved too: a late copy of this request must not succeed after we said it did not. */
static void replicate_write(struct request_job *job, const struct execution_result *result)
{
    struct shard_leader *leader = job->execution.leader;
    Row saved = saved_replies_row(leader, job->part.request->session, result->replies[0],
                                  job->execution.arena);

    shard_leader_replicate(
        leader, (struct proposal){&result->changes, &saved, .row_count = 1, .notes = result->notes},
        STEP_JOURNAL_WRITE);
    answer_once_replicated(job, reply_from(job, result));
}

static void answer_superseded(struct request_job *job)
{
    Reply *reply = reply_to(job->request, REPLY__STATUS__UNKNOWN, job->execution.arena);

    reply->message = SUPERSEDED_TEXT;
    answer_once_replicated(job, reply);
}

static void keep_waiting(struct request_job *job)
{
    struct requests *self = job->requests;
    struct host *host = shard_leader_host(self->leader);

    if (job->drop_at_us != 0) {
        return;
    }
    if (self->waiting_bytes + job->size_bytes > WAITING_MAX_BYTES) {
        finish(job);
        return;
    }
    job->drop_at_us = host->now_us(host) + WAIT_MAX_US;
    self->waiting_bytes += job->size_bytes;
    TAILQ_INSERT_TAIL(&self->waiting, job, link);
}

static void update_reservation(struct request_job *job, const struct execution_result *result)
{
    struct locks *locks = shard_leader_locks(job->execution.leader);
    struct host *host = shard_leader_host(job->execution.leader);

    if (job->execution.needs_lock_set && result->replies[0]->failure == NULL) {
        locks_reserve(locks, &job->execution.lock, host->now_us(host) + RESERVATION_US);
    } else {
        locks_end_reservation(locks, &job->execution.lock.age);
    }
}

static void try_to_run(struct lock_owner *owner)
{
    struct request_job *job = (struct request_job *)owner;
    struct execution_result result;

    switch (executor_attempt(&job->execution, &result)) {
    case EXECUTION_EVALUATED:
    case EXECUTION_LATE:
        if (job->part.request != NULL) {
            replicate_write(job, &result);
        } else {
            shard_leader_report_read(job->execution.leader, result.notes);
            answer_read(job, reply_from(job, &result), result.read_index);
        }
        update_reservation(job, &result);
        break;
    case EXECUTION_OVER_BUDGET:
        answer_read(job, reply_over_budget(job->request, result.cost, job->execution.arena),
                    result.read_index);
        break;
    case EXECUTION_REPEATED:
        answer_once_replicated(job, reply_from(job, &result));
        break;
    case EXECUTION_SUPERSEDED:
        answer_superseded(job);
        break;
    default:
        keep_waiting(job);
        return;
    }
    finish(job);
}

void requests_receive(struct requests *self, const struct envelope *envelope)
{
    const Request *request = envelope->body;
    bool writes = ops_write(request->ops, request->n_ops);
    struct request_job *job = arena_allocate(envelope->arena, sizeof(*job));

    *job = (struct request_job){
        .execution =
            {
                .lock = {.age = *request->age,
                         .fetches = request->ops[0]->kind == OP__KIND__FETCH,
                         .try_again = try_to_run},
                .leader = self->leader,
                .arena = arena_retain(envelope->arena),
                .parts = &job->parts,
                .part_count = 1,
                .time_ms = request->time_ms,
                .needs_lock_set = request->reserve && !writes,
            },
        .requests = self,
        .request = request,
        .part = PART__INIT,
        .parts = &job->part,
        .from = envelope->from,
        .size_bytes = arena_size(envelope->arena),
    };
    job->part.ops = request->ops;
    job->part.n_ops = request->n_ops;
    job->part.request = writes ? request->id : NULL;
    job->part.fingerprint = writes ? request_fingerprint(request) : 0;
    job->part.budget = request->budgets;
    job->part.n_budget = request->n_budgets;
    try_to_run(&job->execution.lock);
}

/* Sets `met_expired` if a key that it saw as expired is still stored. */
static Reply *read_applied(const struct envelope *envelope, const struct replica *replica,
                           const struct cluster_view *cluster, bool *met_expired)
{
    const Request *request = envelope->body;
    struct cost limit = cost_limit(replica_settings(replica)->transaction_max_bytes);
    struct view_source rows = {.view = replica_view(replica)};
    struct kv_source source = view_source_open(&rows);
    struct kv_txn txn;

    source.key_count = replica_applied(replica)->key_count;
    source.may_have_swapped = replica_applied(replica)->has_swapped;
    source.now_ms = (int64_t)(cluster_view_time_us(cluster) / MILLISECOND_US);
    source.seed = request->age->tie_break;
    kv_txn_begin(&txn, &source, cost_at(request->budgets, request->n_budgets, 0, limit),
                 envelope->arena);
    struct evaluation evaluation = evaluate(&txn, request->ops, request->n_ops);
    kv_txn_release(&txn);

    *met_expired = txn.expired.n_rows > 0;
    if (request->n_budgets > 0 && txn.trouble == FAILURE__REASON__TRANSACTION_TOO_LARGE) {
        return reply_over_budget(request, txn.cost, envelope->arena);
    }
    return reply_with(request, evaluation, request->n_ops, txn.cost, envelope->arena);
}

void request_read_stale(const struct envelope *envelope, const struct replica *replica,
                        const struct cluster_view *cluster, struct host *host)
{
    bool met_expired = false;

    /* No stamps: a transaction that is prepared here has a version below the applied index, so a
     * stamp taken past its lock would hide its write. */
    host->send(host, envelope->from, MESSAGE_REPLY,
               read_applied(envelope, replica, cluster, &met_expired));
}

bool request_read_current(const struct envelope *envelope, const struct replica *replica,
                          const struct cluster_view *cluster, struct host *host)
{
    const Applied *applied = replica_applied(replica);
    bool met_expired = false;
    Reply *reply = read_applied(envelope, replica, cluster, &met_expired);

    if (met_expired || applied->restoring) {
        return false;
    }
    stamp(reply, replica_version_at(replica, applied->index));
    host->send(host, envelope->from, MESSAGE_REPLY, reply);
    return true;
}

void request_refuse(const struct envelope *envelope, struct host *host, Reply__Status status,
                    const char *message)
{
    Reply reply = REPLY__INIT;

    if (envelope->type == MESSAGE_REQUEST) {
        reply.call = ((const Request *)envelope->body)->call;
        reply.status = status;
        reply.message = (char *)message;
        host->send(host, envelope->from, MESSAGE_REPLY, &reply);
    }
}
