/* The tries of one transaction on the third route. */
#include "kvd/remote_job.h"

#include "base/checksum.h"
#include "command/op.h"
#include "types/event_classes.h"

enum {
    LATE_TRIES_MAX = 4,

    /* One for the heads and one for elements. More may mean that the keys keep changing. */
    UNRESERVED_FETCHES_MAX = 2,

    LIGHT_REQUESTS_MAX = 8,
    EXTENSION_IN_SCRIPT_TIMES = 8,
};

/* Values are also fetched that the commands only look at, or do not need at all. */
#define FETCH_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* A shard that does not answer holds up the requests behind a fetch for no longer than this. */
#define QUEUED_FETCH_US SECOND_US

/* A run that takes more work than this for each request has a turn of the event loop to itself. */
#define LIGHT_WORK (2 * MIB)

/* After a longer run, shards would refuse the time at which it began. */
#define TIMED_RUN_MAX_US (10 * SECOND_US)

static uint64_t now_us(const struct remote_job *self)
{
    return self->context->host->now_us(self->context->host);
}

static void count(const struct remote_job *self, enum counter counter)
{
    self->context->host->counters[counter]++;
}

static void end_with_status(struct remote_job *self, Reply__Status status, Failure__Reason reason,
                            const char *message)
{
    struct arena *arena = arena_create();
    Reply *reply = message_create(&reply__descriptor, arena);

    reply->status = status;
    reply->failure = status == REPLY__STATUS__FAILED ? failure_create(reason, 0, arena) : NULL;
    reply->message = (char *)message;
    self->on_end(self, reply, arena);
    arena_release(arena);
}

/* Takes over the reference to the submission's arena. */
static void submit(struct remote_job *self, Request request, uint64_t deadline_us,
                   struct submission submission)
{
    request.age = &self->age;
    submission.request = arena_copy(submission.arena, &request, sizeof(request));
    submission.context = self;
    submission.is_abandoned = self->is_abandoned;
    arena_depend_on(submission.arena, self->arena);
    dispatcher_start(self->context->dispatcher, &submission,
                     min_u64(deadline_us, self->deadline_us));
    arena_release(submission.arena);
}

static submission_callback on_fetched;
static void run_lightly(struct remote_job *self);

/* NOLINTBEGIN(misc-no-recursion): only a first fetch can be empty */

static void fetch(struct remote_job *self)
{
    Request request = REQUEST__INIT;

    if (self->txn.fetch_count == 0) {
        run_lightly(self);
        return;
    }
    if (self->txn.fetch_count > 2 * TRANSACTION_MAX_OPS) {
        end_with_status(self, REPLY__STATUS__FAILED, FAILURE__REASON__TRANSACTION_TOO_LARGE, "");
        return;
    }

    count(self, COUNTER_REMOTE_FETCHES);
    self->reserves |= ++self->fetches > UNRESERVED_FETCHES_MAX;
    request.ops = self->txn.fetches;
    request.n_ops = self->txn.fetch_count;
    request.reserve = self->reserves && !self->needs_snapshot;
    submit(self, request, self->is_queued ? now_us(self) + QUEUED_FETCH_US : NEVER,
           (struct submission){
               .arena = arena_create(),
               .callback = on_fetched,
               .limit = cost_limit(FETCH_MAX_BYTES),
               .is_unchecked = !self->needs_snapshot,
           });
}

static bool has_failed_for(const struct remote_job *self, Failure__Reason reason)
{
    return self->run.failure != NULL && self->run.failure->reason == reason;
}

/* A script may run for ever on a state that never existed. So it gets a second run, on one that
 * did. If that passes a limit too, it is not worth a third. */
static bool is_failure_final(struct remote_job *self)
{
    if (has_failed_for(self, FAILURE__REASON__SCRIPT_TIME) ||
        has_failed_for(self, FAILURE__REASON__SCRIPT_MEMORY)) {
        bool had_snapshot = self->needs_snapshot;

        self->needs_snapshot = true;
        return had_snapshot;
    }
    self->needs_snapshot = false;
    return has_failed_for(self, FAILURE__REASON__SCRIPT_KILLED) ||
           has_failed_for(self, FAILURE__REASON__ELSEWHERE);
}

static bool has_lost_race(struct remote_job *self, const Failure *failure)
{
    if (failure->reason == FAILURE__REASON__LATE) {
        self->late_tries++;
        self->not_before_ms = failure->time_ms;
        return true;
    }
    if (failure->reason != FAILURE__REASON__CONDITION || failure->op >= self->run.check_count) {
        return false;
    }
    hot_keys_add(&self->context->contended, hash_bytes(self->run.ops[failure->op]->key, 0),
                 now_us(self));
    return true;
}

static void on_committed(void *context, Reply *reply, struct arena *arena)
{
    struct remote_job *self = context;
    struct remote_run *run = &self->run;
    Reply outcome = *reply;

    if (reply->status == REPLY__STATUS__FAILED && has_lost_race(self, reply->failure)) {
        if (!is_failure_final(self)) {
            count(self, COUNTER_REMOTE_CONFLICTS);
            self->reserves = true;
            fetch(self);
            return;
        }
        outcome.status = REPLY__STATUS__DONE;
    }

    if (outcome.status == REPLY__STATUS__FAILED) {
        size_t origin = run->origins[min_u64(reply->failure->op, run->op_count - 1)];
        outcome.failure->op = origin != SIZE_MAX ? (uint32_t)origin : 0;
    } else if (outcome.status == REPLY__STATUS__DONE && run->failure != NULL) {
        outcome.status = REPLY__STATUS__FAILED;
        outcome.failure = run->failure;
        outcome.n_results = 0;
    } else if (outcome.status == REPLY__STATUS__DONE) {
        remote_run_complete(run, reply->results);
        outcome.results = run->results;
    }

    /* The reply now points into the request's arena too, which may be the one that it came in. */
    struct arena *both = arena_create();
    arena_depend_on(both, arena);
    arena_depend_on(both, run->arena);
    self->on_end(self, &outcome, both);
    arena_release(both);
}

static void commit(struct remote_job *self, struct arena *arena)
{
    Request request = REQUEST__INIT;
    struct cost limit = self->limit;

    count(self, COUNTER_REMOTE_RUNS);
    if (self->run.op_count == 0) {
        Reply done = REPLY__INIT;

        done.status = REPLY__STATUS__DONE;
        arena_depend_on(arena, self->arena);
        on_committed(self, &done, arena);
        arena_release(arena);
        return;
    }

    request.ops = self->run.ops;
    request.n_ops = self->run.op_count;
    if (self->late_tries < LATE_TRIES_MAX && now_us(self) - self->timed_at_us < TIMED_RUN_MAX_US) {
        request.time_ms = self->time_ms;
    }
    limit.of[COST_RETURNED] -= min_u64(self->run.cost.of[COST_RETURNED], limit.of[COST_RETURNED]);
    submit(self, request, NEVER,
           (struct submission){.arena = arena, .callback = on_committed, .limit = limit});
}

/* A script may name a key after the time, and would then lack another in each run. So the time
 * stands still from the first run on reserved keys, until a run has all that it needs. */
static void choose_time(struct remote_job *self)
{
    int64_t now_ms = (int64_t)(cluster_view_time_us(self->context->cluster) / MILLISECOND_US);

    if (self->is_complete || self->fetches <= UNRESERVED_FETCHES_MAX + 1) {
        self->time_ms = now_ms > self->not_before_ms ? now_ms : self->not_before_ms;
        self->timed_at_us = now_us(self);
    }
}

static struct kv_source source_for(struct remote_job *self)
{
    struct remote_context *context = self->context;
    const Map *map = cluster_view_map(context->cluster);

    return (struct kv_source){
        .shard_count = (uint32_t)map->n_shards,
        .scripts = context->host->scripts,
        .now_ms = self->time_ms,
        .seed = self->seed,
        .event_classes = event_setting_classes(map->keyspace_events),
        .value_max_bytes = context->settings->value_max_bytes,
    };
}

static void run_commands(struct remote_job *self, uint64_t most_work)
{
    struct cost budget = self->limit;

    arena_release(self->run_arena);
    self->run_arena = arena_create();
    if (self->fetched_arena != NULL) {
        arena_depend_on(self->run_arena, self->fetched_arena);
    }
    budget.of[COST_WORK] = min_u64(budget.of[COST_WORK], most_work);
    self->run_began_us = now_us(self);
    choose_time(self);
    self->is_complete = remote_txn_run(&self->txn, self->fetched, source_for(self), budget,
                                       self->run_arena, &self->run);
}

static void end_run(struct remote_job *self)
{
    struct arena *arena = self->run_arena;

    arena_release(self->fetched_arena);
    self->fetched_arena = NULL;
    self->run_arena = NULL;
    if (self->is_complete) {
        commit(self, arena);
    } else {
        arena_release(arena);
        fetch(self);
    }
}

static void run_fully(void *context)
{
    run_commands(context, UINT64_MAX);
}

static void on_heavy_run(void *context, bool has_run);

static void queue_heavy_run(struct remote_job *self)
{
    self->heavy_run = (struct heavy_run){run_fully, on_heavy_run, self, self->deadline_us,
                                         .is_sliced = self->is_long};
    self->txn.long_run = self->is_long ? &self->heavy_run.long_run : NULL;
    heavy_runs_add(&self->context->heavy_runs, &self->heavy_run);
}

static bool begin_long_run(struct remote_job *self)
{
    if (self->is_long || self->request_count > 1 || !self->is_complete ||
        !has_failed_for(self, FAILURE__REASON__ELSEWHERE)) {
        return false;
    }
    self->is_long = true;
    self->on_long(self);
    queue_heavy_run(self);
    return true;
}

/* A script has a limit of its own, so its time does not count against the request's. */
static void on_heavy_run(void *context, bool has_run)
{
    struct remote_job *self = context;

    if (!has_run) {
        end_with_status(self, REPLY__STATUS__UNAVAILABLE, FAILURE__REASON__NONE,
                        "this node is busy with long scripts or large commands");
        return;
    }
    if (self->is_long) {
        uint64_t most_us = EXTENSION_IN_SCRIPT_TIMES * self->context->settings->script_time_us;
        uint64_t added_us = min_u64(now_us(self) - self->run_began_us, most_us - self->extended_us);

        self->extended_us += added_us;
        self->deadline_us += added_us;
    }
    if (!begin_long_run(self)) {
        end_run(self);
    }
}

static void run_lightly(struct remote_job *self)
{
    uint64_t most_work = LIGHT_WORK * min_u64(self->request_count, LIGHT_REQUESTS_MAX);

    run_commands(self, most_work);
    if (self->is_complete && self->run.cost.of[COST_WORK] > most_work) {
        queue_heavy_run(self);
    } else if (!begin_long_run(self)) {
        end_run(self);
    }
}

/* NOLINTEND(misc-no-recursion) */

static void on_fetched(void *context, Reply *reply, struct arena *arena)
{
    struct remote_job *self = context;

    if (self->is_unwanted(self)) {
        reply->status = REPLY__STATUS__UNAVAILABLE;
        reply->message = "its client has gone";
    }
    if (reply->status != REPLY__STATUS__DONE) {
        self->on_end(self, reply, arena);
        return;
    }

    if (self->fetches == 1 && self->txn.runs_scripts && self->is_queued) {
        self->on_first_fetch(self);
    }
    self->fetched = reply->results;
    self->fetched_arena = arena_retain(arena);
    if (self->is_long) {
        queue_heavy_run(self);
    } else {
        run_lightly(self);
    }
}

/* Its age is from now, so that the jobs of several nodes take turns on a key that they all want. */
void remote_job_start(struct remote_job *self, Op *const *ops, size_t op_count)
{
    struct remote_context *context = self->context;

    self->age = (Age)AGE__INIT;
    self->age.time_us = cluster_view_time_us(context->cluster);
    self->age.tie_break = prng_next(&context->prng);
    self->seed = prng_next(&context->prng);
    self->reserves = hot_keys_find(&context->contended, ops, op_count, now_us(self)) != 0;
    remote_txn_begin(&self->txn, ops, op_count, self->arena);
    fetch(self);
}

void remote_job_release(struct remote_job *self)
{
    remote_txn_release(&self->txn);
    arena_release(self->fetched_arena);
    arena_release(self->run_arena);
}
