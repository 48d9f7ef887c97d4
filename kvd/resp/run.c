/* Takes calls to the cluster, and sends their replies.
 *
 * Each step returns true if it left a request with the router, and false if all is answered. */
#include "kvd/resp/run.h"

#include "command/op.h"
#include "kvd/resp/preview.h"

enum {
    TRIES_BEFORE_RESERVING = 3
};

/* The cluster bounds the values in a reply; this bounds what kvd adds, such as COMMAND's. */
#define REPLY_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

static void answer_call(struct call *call, struct output *out)
{
    call->client->shared->commands_processed++;

    if (call->error != NULL) {
        output_error(out, call->error);
    } else if (call->queued) {
        output_status(out, "QUEUED");
    } else if (call->error_if_found != NULL && call->results[0]->found) {
        output_error(out, call->error_if_found);
    } else if (call->op_count == 0 && out->buffer.size > REPLY_MAX_BYTES) {
        output_error(out, "ERR the reply is past the limit of 128 MiB");
    } else {
        call->command->answer(call, out);
    }
}

/* Answers the calls before `end`. */
static void answer_calls(struct run *self, const struct call *end)
{
    struct output *out = client_begin_output(self->client);

    if (self->transaction != NULL) {
        output_array(out, self->transaction->queue_count);
    }
    for (; self->calls != end; self->calls = self->calls->next) {
        answer_call(self->calls, out);
    }
    client_send_output(self->client);
}

/* The calls of the request that is under way are those before this one. */
static const struct call *end_of_request(const struct run *self)
{
    return self->one_by_one ? self->calls->next : NULL;
}

/* A transaction as a whole, or else each call that needed the cluster, gets this error. */
static void answer_error(struct run *self, const char *text)
{
    const struct call *end = end_of_request(self);

    /* Nobody is left to hear of it, so the commands behind these must not run without them. */
    self->client->finished |= self->client->closed;

    if (self->transaction != NULL) {
        output_error(client_begin_output(self->client), text);
        client_send_output(self->client);
        return;
    }

    for (struct call *call = self->calls; call != end; call = call->next) {
        if (call->op_count > 0 || self->age != NULL) {
            call->error = text;
            self->client->transaction.watch_lost |= (call->command->flags & COMMAND_WATCHES) != 0;
        }
    }
    answer_calls(self, end);
}

static const char *describe_failure(Failure__Reason reason, struct arena *arena)
{
    return arena_print(arena, "ERR %s; nothing was written", failure_text(reason));
}

static const char *describe(const Reply *reply, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__FAILED && reply->failure != NULL) {
        return describe_failure(reply->failure->reason, arena);
    }
    if (reply->status == REPLY__STATUS__BAD_REQUEST) {
        return arena_print(arena, "ERR %s", reply->message);
    }
    if (reply->status == REPLY__STATUS__UNAVAILABLE) {
        return arena_print(arena, "UNAVAILABLE nothing was written: %s", reply->message);
    }
    return arena_print(arena, "UNKNOWN the command may or may not take effect: %s", reply->message);
}

static Request *create_request(const struct run *self, Op **ops, size_t op_count)
{
    Request *request = arena_allocate(self->plan.arena, sizeof(*request));

    *request = (Request)REQUEST__INIT;
    request->ops = ops;
    request->n_ops = op_count;
    if (self->age != NULL) {
        request->age = arena_copy(self->plan.arena, self->age, sizeof(*self->age));
    }
    return request;
}

static bool may_read_stale(const struct run *self, const Request *request)
{
    if (!self->client->stale_reads || self->transaction != NULL || self->age != NULL) {
        return false;
    }
    for (const struct call *call = self->calls; call != end_of_request(self); call = call->next) {
        if (call->op_count > 0 && (call->command->flags & COMMAND_WATCHES)) {
            return false;
        }
    }
    return !ops_write(request->ops, request->n_ops);
}

static router_callback on_reply;

static void submit(struct run *self, Op **ops, size_t op_count)
{
    Request *request = create_request(self, ops, op_count);

    if (may_read_stale(self, request)) {
        request->read = REQUEST__READ__STALE;
    }
    router_submit(self->client->shared->router, request, self->plan.arena, on_reply, self);
}

bool run_planned(struct run *self)
{
    if (self->plan.op_count == 0) {
        answer_calls(self, NULL);
        return false;
    }
    submit(self, self->plan.ops, self->plan.op_count);
    return true;
}

static bool run_next_by_itself(struct run *self)
{
    while (self->calls != NULL && self->calls->op_count == 0) {
        answer_calls(self, self->calls->next);
    }
    if (self->calls == NULL || self->client->finished) {
        return false;
    }
    submit(self, self->plan.ops + self->calls->first_op, self->calls->op_count);
    return true;
}

/* Each request of an unplanned run has an arena of its own, so that many do not add up. */
static void release_plan(struct run *self)
{
    if (self->plan.arena != self->arena) {
        arena_release(self->plan.arena);
    }
}

static void begin_plan(struct run *self)
{
    release_plan(self);
    self->plan =
        (struct plan){.arena = arena_create(), .is_transaction = self->transaction != NULL};
    arena_depend_on(self->plan.arena, self->arena);
}

/* The client's watches come first, so that the position of a failed check tells whose it was. */
static size_t watch_count(const struct run *self)
{
    return self->transaction != NULL ? self->transaction->watch_count : 0;
}

static void plan_watches(struct run *self)
{
    for (size_t i = 0; i < watch_count(self); i++) {
        const struct watch *watch = &self->transaction->watches[i];
        plan_require_unchanged(&self->plan, watch->key, watch->stamp);
    }
}

static bool plan_calls_and_run(struct run *self)
{
    struct plan *plan = &self->plan;

    for (struct call *call = self->calls; call != NULL; call = call->next) {
        call_plan(call, plan);
        if (plan_is_too_large(plan)) {
            answer_error(self, ERROR_TRANSACTION_TOO_LARGE);
            return false;
        }
    }
    if (plan->preview != NULL && plan->preview->failure != FAILURE__REASON__NONE) {
        answer_error(self, describe_failure(plan->preview->failure, self->arena));
        return false;
    }
    return run_planned(self);
}

static void on_previewed(void *context, Reply *reply, struct arena *arena)
{
    struct run *self = context;
    const struct router *router = self->client->shared->router;
    struct plan reads = self->plan;
    struct preview preview;

    if (reply->status != REPLY__STATUS__DONE) {
        answer_error(self, describe(reply, arena));
        self->callback(self->client);
        return;
    }

    arena_retain(reads.arena);
    begin_plan(self);
    plan_watches(self);
    preview_begin(&preview, &self->plan, &reads, reply->results, router_shard_count(router),
                  router_time_ms(router));
    arena_release(reads.arena);

    bool waiting = plan_calls_and_run(self);
    preview_end(&preview, &self->plan);
    if (!waiting) {
        self->callback(self->client);
    }
}

static void plan_preview_reads(struct run *self, const struct call *call)
{
    const struct command *command = call->command;

    /* In a transaction, whether a key exists may turn on its value: DELIFEQ may come first. */
    bool needs_values = self->transaction != NULL || (command->flags & COMMAND_COPIES_VALUE);

    for (size_t i = (size_t)command->keys.first; i <= call_last_key(call);
         i += (size_t)command->keys.step) {
        plan_add(&self->plan, needs_values ? OP__KIND__GET : OP__KIND__INSPECT, call->args.at[i]);
    }
}

static bool read_for_preview(struct run *self)
{
    const struct resp_shared *shared = self->client->shared;
    uint64_t now_us = shared->host->now_us(shared->host);

    if (self->age == NULL) {
        Age age = router_new_age(shared->router);
        self->age = arena_copy(self->arena, &age, sizeof(age));
        self->deadline_us = now_us + shared->settings->request_timeout_us;
    } else if (now_us > self->deadline_us) {
        answer_error(self, "UNAVAILABLE nothing was written: the keys kept changing");
        return false;
    }

    Request *request = create_request(self, self->plan.ops, self->plan.op_count);
    request->reserve = self->tries++ >= TRIES_BEFORE_RESERVING;
    router_submit(shared->router, request, self->plan.arena, on_previewed, self);
    return true;
}

bool run_unplanned(struct run *self)
{
    begin_plan(self);
    for (const struct call *call = self->calls; call != NULL; call = call->next) {
        if (call->error == NULL && (call->command->flags & COMMAND_PREVIEWS)) {
            plan_preview_reads(self, call);
        }
    }
    if (self->plan.op_count > 0) {
        return read_for_preview(self);
    }

    plan_watches(self);
    return plan_calls_and_run(self);
}

static bool take_results(struct run *self, Result **results)
{
    const struct call *end = end_of_request(self);

    for (struct call *call = self->calls; call != end; call = call->next) {
        call->results = self->one_by_one ? results : results + call->first_op;

        bool wants_more =
            call->op_count > 0 && call->command->gather != NULL && call->command->gather(call);
        if (wants_more && self->transaction == NULL) {
            return !self->client->closed && run_unplanned(self);
        }
    }
    answer_calls(self, end);
    return run_next_by_itself(self);
}

/* Only the checks for changes are not SOFT, so only they can fail a request this way. */
static bool take_changed_key(struct run *self, uint32_t position)
{
    if (position >= watch_count(self)) {
        return run_unplanned(self);
    }
    output_null_array(client_begin_output(self->client));
    client_send_output(self->client);
    return false;
}

static bool take_reply(struct run *self, const Reply *reply, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__DONE) {
        return take_results(self, reply->results);
    }
    if (reply->failure != NULL && reply->failure->reason == FAILURE__REASON__CONDITION) {
        return take_changed_key(self, reply->failure->op);
    }

    /* One command's trouble must not be its neighbours', if it is safe to send them again. */
    bool is_pipeline = self->transaction == NULL && self->calls->next != NULL;
    if (is_pipeline && !self->one_by_one && reply->status != REPLY__STATUS__UNKNOWN) {
        self->one_by_one = true;
        return run_next_by_itself(self);
    }

    answer_error(self, describe(reply, arena));
    return self->one_by_one && run_next_by_itself(self);
}

static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    struct run *self = context;

    if (!take_reply(self, reply, arena)) {
        self->callback(self->client);
    }
}

void run_release(struct run *self)
{
    self->client->shared->gathered_bytes -= self->client->gathered_bytes;
    self->client->gathered_bytes = 0;
    release_plan(self);
}
