/* Requests whose keys are all in one shard. */
#include "shard/requests.h"

#include "command/op.h"
#include "shard/executor.h"

/* kvd asks again before this, with the same age, so a request loses nothing by being dropped. */
#define WAIT_MAX_US (3 * SECOND_US)
#define WAITING_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

#define SMALL_REPLY_BYTES (16 * KIB)

/* Ample for kvd to read the other shards and come back. */
#define RESERVATION_US (500 * MILLISECOND_US)

struct request_job {
    struct work work; /* first, so that try_again() can cast */
    struct requests *requests;
    TAILQ_ENTRY(request_job) link;
    const Request *request;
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

    locks_release(shard_leader_locks(self->leader), &job->work.lock);
    if (job->drop_at_us != 0) {
        TAILQ_REMOVE(&self->waiting, job, link);
        self->waiting_bytes -= job->size_bytes;
    }
    arena_release(job->work.arena);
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

static Reply *reply_with(const Request *request, Result **results, Failure *failure,
                         struct arena *arena)
{
    Reply *reply = message_create(&reply__descriptor, arena);

    reply->call = request->call;
    reply->status = failure != NULL ? REPLY__STATUS__FAILED : REPLY__STATUS__DONE;
    reply->failure = failure;
    reply->results = results;
    reply->n_results = failure != NULL ? 0 : request->n_ops;
    return reply;
}

static struct answer answer_with(const struct request_job *job, Reply *reply)
{
    return (struct answer){job->from, MESSAGE_REPLY, reply, job->work.arena};
}

static Reply *reply_from(const struct request_job *job, const SavedReply *saved)
{
    return reply_with(job->request, saved->results, saved->failure, job->work.arena);
}

static void stamp(Reply *reply, uint64_t version)
{
    for (size_t i = 0; i < reply->n_results; i++) {
        reply->results[i]->stamp = version;
    }
}

static void answer_read(struct request_job *job, const struct work_result *result)
{
    struct shard_leader *leader = job->work.leader;
    Reply *reply = reply_from(job, result->reply);

    stamp(reply, shard_leader_version_at(leader, result->read_index));
    shard_leader_answer_read(leader, answer_with(job, reply), result->read_index,
                             job->request->read == REQUEST__READ__STRONG);
}

/* A failure is saved too: a late copy of this request must not succeed after we said it did not. */
static void replicate_write(struct request_job *job, const struct work_result *result)
{
    struct work *work = &job->work;
    Row saved = work_reply_row(work->leader, work->id->session, result->reply, work->arena);

    shard_leader_replicate(work->leader, &result->changes, &saved, 1, STEP_JOURNAL_WRITE);
    shard_leader_answer_once_replicated(work->leader,
                                        answer_with(job, reply_from(job, result->reply)));
}

static void answer_superseded(struct request_job *job)
{
    Reply *reply = message_create(&reply__descriptor, job->work.arena);

    reply->call = job->request->call;
    reply->status = REPLY__STATUS__UNKNOWN;
    reply->message = WORK_SUPERSEDED_TEXT;
    shard_leader_answer_once_replicated(job->work.leader, answer_with(job, reply));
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

static void update_reservation(struct request_job *job, const struct work_result *result)
{
    struct locks *locks = shard_leader_locks(job->work.leader);
    struct host *host = shard_leader_host(job->work.leader);

    if (job->work.needs_lock_set && result->reply->failure == NULL) {
        locks_reserve(locks, &job->work.lock, host->now_us(host) + RESERVATION_US);
    } else {
        locks_end_reservation(locks, &job->work.lock.age);
    }
}

static void try_to_run(struct lock_owner *owner)
{
    struct request_job *job = (struct request_job *)owner;
    struct work_result result;

    switch (work_attempt(&job->work, &result)) {
    case WORK_EVALUATED:
        if (job->work.id != NULL) {
            replicate_write(job, &result);
        } else {
            answer_read(job, &result);
        }
        update_reservation(job, &result);
        break;
    case WORK_REPEATED:
        shard_leader_answer_once_replicated(job->work.leader,
                                            answer_with(job, reply_from(job, result.reply)));
        break;
    case WORK_SUPERSEDED:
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
        .work =
            {
                .lock = {.age = *request->age, .try_again = try_to_run},
                .leader = self->leader,
                .arena = arena_retain(envelope->arena),
                .ops = request->ops,
                .op_count = request->n_ops,
                .id = writes ? request->id : NULL,
                .fingerprint = writes ? ops_fingerprint(request->ops, request->n_ops) : 0,
                .needs_lock_set = request->reserve && !writes,
            },
        .requests = self,
        .request = request,
        .from = envelope->from,
        .size_bytes = arena_size(envelope->arena),
    };
    try_to_run(&job->work.lock);
}

bool request_is_bulky(const Request *request, const struct replica *replica)
{
    struct view view = replica_view(replica);
    size_t reply_bytes = 0;

    for (size_t i = 0; i < request->n_ops && reply_bytes <= SMALL_REPLY_BYTES; i++) {
        const Op *op = request->ops[i];
        bool returns_value = op->kind == OP__KIND__GET || op->kind == OP__KIND__GET_RANGE ||
                             (op->flags & OP__FLAG__RETURN_OLD) != 0;
        Bytes record;

        if (op->kind == OP__KIND__SCAN) {
            return true;
        }
        if (returns_value && view_get(&view, ROW__SPACE__KEYS, op->key, &record)) {
            reply_bytes += record.len;
        }
    }
    return reply_bytes > SMALL_REPLY_BYTES;
}

static struct kv_evaluation read_applied(const struct envelope *envelope,
                                         const struct replica *replica, const struct roster *roster)
{
    const Request *request = envelope->body;
    struct view_source rows = {.view = replica_view(replica)};
    struct kv_source source = view_source_open(&rows);
    struct kv_evaluation evaluation;

    source.key_count = replica_applied(replica)->key_count;
    source.now_ms = (int64_t)(roster_time_us(roster) / MILLISECOND_US);
    kv_evaluate(&source, request->ops, request->n_ops, envelope->arena, &evaluation);
    return evaluation;
}

void request_read_stale(const struct envelope *envelope, const struct replica *replica,
                        const struct roster *roster, struct host *host)
{
    struct kv_evaluation evaluation = read_applied(envelope, replica, roster);

    /* No stamps: a transaction that is prepared here has a version below the applied index, so a
     * stamp taken past its lock would hide its write. */
    host->send(host, envelope->from, MESSAGE_REPLY,
               reply_with(envelope->body, evaluation.results, evaluation.failure, envelope->arena));
}

bool request_read_current(const struct envelope *envelope, const struct replica *replica,
                          const struct roster *roster, struct host *host)
{
    const Applied *applied = replica_applied(replica);
    struct kv_evaluation evaluation = read_applied(envelope, replica, roster);

    if (evaluation.expired.n_rows > 0 || applied->restoring) {
        return false;
    }

    Reply *reply =
        reply_with(envelope->body, evaluation.results, evaluation.failure, envelope->arena);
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
