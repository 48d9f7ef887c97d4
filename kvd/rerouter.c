/* Takes the requests whose commands may open keys that they do not name. */
#include "kvd/rerouter.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "command/op.h"
#include "command/split.h"
#include "kvd/script_resolver.h"

/* A call that leaders have given back so many times in a row is not offered to them for so long. */
#define HABIT_REFUSALS 2
#define HABIT_US (2 * SECOND_US)

/* Another kvd's clock may be slower than ours. */
#define HOLD_US (SCRIPT_LEASE_US + SCRIPT_LEASE_US / 4)

enum {
    HABIT_SLOTS = 1024,
    SOURCES_SENT_MAX = 16,
};

struct habit {
    uint64_t call_hash;
    uint32_t refusals;
    uint64_t until_us;
};

struct job {
    struct resolution resolution; /* first, so that a resolution is a job */
    struct rerouter *owner;
    struct submission submission;
    uint64_t deadline_us;
    bool is_remote;
    uint32_t sources_sent;

    /* While its reply is held back. */
    STAILQ_ENTRY(job) link;
    Reply *reply;
    struct arena *reply_arena;
    uint64_t reply_at_us;
};

struct rerouter {
    struct host *host;
    struct cluster_view *cluster;
    struct dispatcher *dispatcher;
    struct remote_runner *remote_runner;
    struct script_resolver *resolver;
    STAILQ_HEAD(, job) held;
    struct habit habits[HABIT_SLOTS];
};

struct rerouter *rerouter_create(struct host *host, struct cluster_view *cluster,
                                 struct router *router, struct dispatcher *dispatcher,
                                 struct remote_runner *remote_runner)
{
    struct rerouter *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->cluster = cluster;
    self->dispatcher = dispatcher;
    self->remote_runner = remote_runner;
    self->resolver = script_resolver_create(host, router);
    STAILQ_INIT(&self->held);
    return self;
}

static void drop_first_held(struct rerouter *self)
{
    struct job *job = STAILQ_FIRST(&self->held);

    STAILQ_REMOVE_HEAD(&self->held, link);
    arena_release(job->reply_arena);
    arena_release(job->submission.arena);
}

void rerouter_destroy(struct rerouter *self)
{
    while (!STAILQ_EMPTY(&self->held)) {
        drop_first_held(self);
    }
    script_resolver_destroy(self->resolver);
    free(self);
}

static uint64_t now_us(const struct rerouter *self)
{
    return self->host->now_us(self->host);
}

/* By the request's first key, and the script that is run on it. */
static struct habit *habit_of(struct job *job)
{
    const Op *op = job->submission.request->ops[0];
    Bytes program = op->flags & OP__FLAG__RUNS_SCRIPT ? op->scope->sha : op->value;
    uint64_t call_hash = hash_bytes(op->key, hash_bytes(program, 0));
    struct habit *habit = &job->owner->habits[call_hash % HABIT_SLOTS];

    if (habit->call_hash != call_hash) {
        *habit = (struct habit){.call_hash = call_hash};
    }
    return habit;
}

/* A read of several shards is checked by the keys that it names, so it cannot take route 2. */
static bool suits_leaders(struct job *job)
{
    const Request *request = job->submission.request;
    uint32_t shard_count = (uint32_t)cluster_view_map(job->owner->cluster)->n_shards;

    for (size_t i = 0; i < request->n_ops; i++) {
        if (op_names_no_key(request->ops[i])) {
            return false;
        }
    }
    if (!job->resolution.is_complete || now_us(job->owner) < habit_of(job)->until_us) {
        return false;
    }
    return ops_write(request->ops, request->n_ops)
               ? split_is_possible(request->ops, request->n_ops, shard_count)
               : split_is_within(request->ops, request->n_ops,
                                 split_shard_of(request->ops[0], shard_count), shard_count);
}

static void attach_source(struct job *job, size_t position)
{
    Op *op = job->submission.request->ops[position];

    if (job->resolution.sources != NULL && (op->flags & OP__FLAG__RUNS_SCRIPT)) {
        op->scope->source = job->resolution.sources[position];
    }
}

static submission_callback on_reply;

static void send_request(struct job *job)
{
    struct submission submission = job->submission;

    submission.callback = on_reply;
    submission.context = job;
    if (!job->is_remote) {
        dispatcher_start(job->owner->dispatcher, &submission, job->deadline_us);
        return;
    }
    for (size_t i = 0; i < submission.request->n_ops; i++) {
        attach_source(job, i);
    }
    remote_runner_start(job->owner->remote_runner, &submission, job->deadline_us);
}

/* For a failure that the leaders have saved, so that nothing of that try can commit. */
static bool try_again(struct job *job, const Failure *failure)
{
    uint64_t *counters = job->owner->host->counters;

    if (failure->reason == FAILURE__REASON__SCRIPT_UNSENT) {
        counters[COUNTER_SCRIPTS_SENT]++;
        attach_source(job, min_u64(failure->op, job->submission.request->n_ops - 1));
        job->is_remote = ++job->sources_sent > SOURCES_SENT_MAX;
    } else if (failure->reason == FAILURE__REASON__ELSEWHERE) {
        struct habit *habit = habit_of(job);

        counters[COUNTER_REROUTED_REQUESTS]++;
        if (job->submission.request->n_ops == 1 && ++habit->refusals >= HABIT_REFUSALS) {
            habit->until_us = now_us(job->owner) + HABIT_US;
        }
        job->is_remote = true;
    } else {
        return false;
    }
    send_request(job);
    return true;
}

/* Returns whether other nodes may still trust what the request has dropped. */
static bool note_changed_scripts(struct job *job, const Reply *reply)
{
    const Request *request = job->submission.request;
    bool has_dropped_any = false;

    for (size_t i = 0; i < request->n_ops; i++) {
        if (op_changes_scripts(request->ops[i]) &&
            (reply->status != REPLY__STATUS__DONE || reply->results[i]->more)) {
            script_resolver_distrust(job->owner->resolver);
            has_dropped_any = reply->status == REPLY__STATUS__DONE;
        }
    }
    return has_dropped_any && cluster_view_map(job->owner->cluster)->n_nodes > 1;
}

static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    struct job *job = context;

    if (!job->is_remote && reply->status == REPLY__STATUS__FAILED &&
        try_again(job, reply->failure)) {
        return;
    }
    if (!job->is_remote) {
        habit_of(job)->refusals = 0;
    }
    if (!note_changed_scripts(job, reply)) {
        job->submission.callback(job->submission.context, reply, arena);
        return;
    }

    job->reply = reply;
    job->reply_arena = arena_retain(arena);
    job->reply_at_us = now_us(job->owner) + HOLD_US;
    arena_retain(job->submission.arena);
    STAILQ_INSERT_TAIL(&job->owner->held, job, link);
}

static void on_resolved(struct resolution *resolution)
{
    struct job *job = (struct job *)resolution;

    job->is_remote = !suits_leaders(job);
    send_request(job);
}

void rerouter_start(struct rerouter *self, const struct submission *submission,
                    uint64_t deadline_us)
{
    Request *request = submission->request;
    struct job *job = arena_allocate(submission->arena, sizeof(*job));

    *job = (struct job){
        .resolution = {request, submission->arena, on_resolved, .is_complete = true},
        .owner = self,
        .submission = *submission,
        .deadline_us = deadline_us,
    };
    request->id = NULL; /* each try is a request of its own, and a native call has a receipt */
    if (ops_have_flag(request->ops, request->n_ops, OP__FLAG__RUNS_SCRIPT)) {
        request->read = REQUEST__READ__STRONG;
        script_resolver_resolve(self->resolver, &job->resolution);
    } else {
        on_resolved(&job->resolution);
    }
}

void rerouter_end_turn(struct rerouter *self)
{
    while (!STAILQ_EMPTY(&self->held) && now_us(self) >= rerouter_deadline_us(self)) {
        struct job *job = STAILQ_FIRST(&self->held);

        job->submission.callback(job->submission.context, job->reply, job->reply_arena);
        drop_first_held(self);
    }
}

uint64_t rerouter_deadline_us(const struct rerouter *self)
{
    return STAILQ_EMPTY(&self->held) ? NEVER : STAILQ_FIRST(&self->held)->reply_at_us;
}
