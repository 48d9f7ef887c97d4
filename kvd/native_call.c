/* Turns a native client's calls into the operations that a Redis client's would become. */
#include "kvd/native_call.h"

#include "base/checksum.h"
#include "command/blocking.h"
#include "command/op.h"
#include "command/split.h"
#include "kvd/resp/permission.h"
#include "kvd/walk.h"

/* One of the client's operations. Any but a CALL is passed on as it is. */
struct client_op {
    struct call call;
    size_t first_op;
    size_t op_count;
};

struct native_call {
    struct native_calls *calls;
    const Request *request;
    struct client_op *ops;
    struct fanout fanout;
    struct submission submission;
    bool writes;
    bool walks;
    bool may_wait;
    bool has_receipt;
    struct receipt receipt;
    Reply *refusal; /* or NULL */
};

static bool refuse(struct native_call *self, Reply__Status status, const char *message)
{
    self->refusal = message_create(&reply__descriptor, self->fanout.arena);
    self->refusal->status = status;
    self->refusal->message = arena_print(self->fanout.arena, "%s", message);
    return false;
}

static const char *error_without_code(const struct call *call)
{
    return strchr(call->error, ' ') + 1;
}

static bool admit(struct native_call *self, const Op *op, struct call *call)
{
    *call = (struct call){.arena = self->fanout.arena, .database = op->database};
    if (!args_unpack(op->value, call->arena, &call->args)) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, "a call names no command");
    }

    command_table_admit(command_table(), call);
    if (call->command == NULL ||
        (call->error == NULL && !(call->command->flags & COMMAND_UPDATES))) {
        Bytes name = call->args.at[0];
        return refuse(self, REPLY__STATUS__BAD_REQUEST,
                      arena_print(call->arena, "'%.*s' is no command on keys",
                                  (int)min_u64(name.len, NAME_MAX_BYTES), name.data));
    }
    if (call->error != NULL) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, error_without_code(call));
    }
    return permission_check_user(self->fanout.user, call) ||
           refuse(self, REPLY__STATUS__DENIED, error_without_code(call));
}

static bool add_op(struct native_call *self, Op *op, struct client_op *each)
{
    struct fanout *fanout = &self->fanout;

    each->first_op = fanout->op_count;
    if (op->kind != OP__KIND__CALL) {
        ARENA_APPEND(fanout->arena, fanout->ops, fanout->op_count, op);
    } else if (admit(self, op, &each->call)) {
        /* A repeat of a write must come out as the same operations. */
        fanout->random = self->request->n_ops == 1 && !(each->call.command->flags & COMMAND_WRITES)
                             ? self->calls->host->random(self->calls->host)
                             : 0;
        fanout_add(fanout, &each->call);
    }
    each->op_count = fanout->op_count - each->first_op;
    return self->refusal == NULL &&
           (fanout->op_count <= TRANSACTION_MAX_OPS ||
            refuse(self, REPLY__STATUS__BAD_REQUEST,
                   "the transaction is past the limit of 100000 operations"));
}

static bool may_take_third_route(const struct fanout *fanout)
{
    for (size_t i = 0; i < fanout->op_count; i++) {
        if (fanout->ops[i]->flags & OP__FLAG__FINDS_KEYS) {
            return true;
        }
    }
    return !split_is_possible(fanout->ops, fanout->op_count, fanout->shard_count);
}

static bool is_blocking(const struct call *call)
{
    struct blocking_plan plan;

    return blocking_may_wait(call) && blocking_plan(call, &plan);
}

static bool plan(struct native_call *self)
{
    const Request *request = self->request;
    struct fanout *fanout = &self->fanout;
    struct error error;

    if (fanout->shard_count == 0) {
        return refuse(self, REPLY__STATUS__UNAVAILABLE, "this node has not joined a cluster yet");
    }
    if (!request_validate(request, fanout->shard_count, &error)) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, error.text);
    }
    if (request->restore != 0) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, "a restore makes no calls");
    }
    for (size_t i = 0; i < request->n_ops; i++) {
        if (!add_op(self, request->ops[i], &self->ops[i])) {
            return false;
        }
    }

    self->writes = ops_write(fanout->ops, fanout->op_count);
    self->walks = request->n_ops == 1 && !self->writes &&
                  (self->ops[0].call.command->flags & COMMAND_ALL_KEYS);
    self->may_wait =
        request->n_ops == 1 && fanout->op_count == 1 && is_blocking(&self->ops[0].call);
    if (!self->may_wait && !may_take_third_route(fanout)) {
        return true;
    }

    self->has_receipt = self->writes;
    return request->n_ops == 1 ||
           refuse(self, REPLY__STATUS__BAD_REQUEST,
                  "a script, or a command that moves data between shards, must be the only "
                  "operation of its transaction");
}

struct native_call *native_call_admit(struct native_calls *calls, Request *request,
                                      const User *user, struct arena *arena)
{
    bool has_call = false;

    for (size_t i = 0; i < request->n_ops; i++) {
        has_call |= request->ops[i]->kind == OP__KIND__CALL;
    }
    if (!has_call) {
        return NULL;
    }

    struct native_call *self = arena_allocate(arena, sizeof(*self));
    *self = (struct native_call){
        .calls = calls,
        .request = request,
        .ops = arena_zeroed(arena, request->n_ops, sizeof(*self->ops)),
        .fanout = {.arena = arena, .shard_count = router_shard_count(calls->router), .user = user},
    };
    if (plan(self) && self->has_receipt) {
        Op *op = self->fanout.ops[0];

        self->receipt = receipt_for(request, op->key, self->fanout.shard_count, arena);
        receipt_require(op, &self->receipt, true, arena);
    }
    return self;
}

static Result *result_of_call(const struct native_call *self, struct client_op *each,
                              const Reply *reply, struct arena *arena)
{
    Result *result = message_create(&result__descriptor, arena);
    size_t count = self->walks ? reply->n_results : each->op_count;

    each->call.arena = arena;
    result->value =
        each->call.error != NULL
            ? call_run(&each->call)
            : fanout_merge(&each->call, count > 0 ? self->fanout.ops + each->first_op : NULL,
                           count > 0 ? reply->results + each->first_op : NULL, count,
                           self->fanout.shard_count);
    result->checksum = checksum_of(result->value);
    return result;
}

static void succeed(const struct native_call *self, Reply *reply, struct arena *arena)
{
    size_t count = self->request->n_ops;
    Result **results = arena_allocate(arena, count * sizeof(*results));

    for (size_t i = 0; i < count; i++) {
        struct client_op *each = &self->ops[i];

        results[i] = each->call.command != NULL ? result_of_call(self, each, reply, arena)
                                                : reply->results[each->first_op];
    }
    reply->results = results;
    reply->n_results = count;
}

/* A failure leaves no receipt, so it says nothing of other tries, and must not pass for one that a
 * shard has saved. */
static void explain_failure(const struct native_call *self, Reply *reply, struct arena *arena)
{
    Failure *failure = arena_copy(arena, reply->failure, sizeof(*failure));
    Failure__Reason reason = failure->reason;

    failure->op = 0;
    while (failure->op + 1 < self->request->n_ops &&
           self->ops[failure->op + 1].first_op <= reply->failure->op) {
        failure->op++;
    }
    reply->failure = failure;

    if (self->has_receipt && reason != FAILURE__REASON__TOKEN_REUSED &&
        reason != FAILURE__REASON__DISK_FULL) {
        reply->status = REPLY__STATUS__BAD_REQUEST;
        reply->message = reason == FAILURE__REASON__UNANNOUNCED
                             ? "a script that publishes needs a Redis client"
                             : (char *)failure_describe(failure, arena);
        reply->failure = NULL;
    }
}

static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    struct native_call *self = context;

    if (reply->status == REPLY__STATUS__FAILED) {
        explain_failure(self, reply, arena);
    } else if (reply->status == REPLY__STATUS__DONE && self->has_receipt &&
               reply->results[0]->value.len == 0) {
        reply->status = REPLY__STATUS__UNKNOWN;
        reply->applied = reply->results[0]->found;
        reply->message = reply->applied ? APPLIED_TEXT : SUPERSEDED_TEXT;
        reply->n_results = 0;
    } else if (reply->status == REPLY__STATUS__DONE) {
        succeed(self, reply, arena);
    }
    self->submission.callback(self->submission.context, reply, arena);
}

static Request *request_for_ops(const struct native_call *self)
{
    Request *request = message_create(&request__descriptor, self->fanout.arena);

    request->ops = self->fanout.ops;
    request->n_ops = self->fanout.op_count;
    request->id = self->writes && !self->has_receipt ? self->request->id : NULL;
    request->read = self->writes ? REQUEST__READ__STRONG : self->request->read;
    request->timeout_ms = self->request->timeout_ms;
    request->trace = self->request->trace;
    return request;
}

const struct call *native_call_blocking(const struct native_call *self)
{
    return self->may_wait ? &self->ops[0].call : NULL;
}

const struct receipt *native_call_receipt(const struct native_call *self)
{
    return &self->receipt;
}

void native_call_finish(struct native_call *self, const struct submission *submission, Reply *reply,
                        struct arena *arena)
{
    self->submission = *submission;
    on_reply(self, reply, arena);
}

void native_call_start(struct native_call *self, const struct submission *submission)
{
    struct submission own = *submission;

    self->submission = *submission;
    own.callback = on_reply;
    own.context = self;

    if (self->refusal != NULL) {
        on_reply(self, self->refusal, own.arena);
    } else if (self->fanout.op_count == 0) {
        Reply done = REPLY__INIT;

        done.status = REPLY__STATUS__DONE;
        done.results = arena_allocate(own.arena, 0);
        on_reply(self, &done, own.arena);
    } else if (self->walks) {
        own.request = NULL;
        walk_start(self->calls->router, &own, &self->ops[0].call, self->fanout.ops,
                   self->fanout.op_count, &self->calls->gathered_bytes);
    } else {
        own.request = request_for_ops(self);
        router_submit(self->calls->router, &own);
    }
}
