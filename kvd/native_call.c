/* A Redis command that a native client has sent. */
#include "kvd/native_call.h"

#include "base/checksum.h"
#include "command/op.h"
#include "command/receipt.h"
#include "command/split.h"
#include "kvd/resp/permission.h"
#include "kvd/walk.h"

struct native_call {
    struct native_calls *calls;
    const Request *request;
    struct call call;
    struct fanout fanout;
    struct submission submission;
    bool has_receipt;

    Reply__Status refusal; /* INVALID if it may run */
    const char *message;
};

static bool refuse(struct native_call *self, Reply__Status status, const char *message)
{
    self->refusal = status;
    self->message = message;
    return false;
}

/* An error of Redis's, without its code. */
static bool refuse_for_error(struct native_call *self, Reply__Status status)
{
    return refuse(self, status, strchr(self->call.error, ' ') + 1);
}

static bool read_call(struct native_call *self)
{
    const Request *request = self->request;
    struct call *call = &self->call;
    struct error error;

    if (!request_validate(request, SHARDS_MAX, &error)) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, arena_print(call->arena, "%s", error.text));
    }
    if (request->n_ops > 1 || request->restore != 0) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, "a call must be alone in its transaction");
    }
    if (!args_unpack(request->ops[0]->value, call->arena, &call->args)) {
        return refuse(self, REPLY__STATUS__BAD_REQUEST, "the call names no command");
    }

    call->database = request->ops[0]->database;
    command_table_admit(command_table(), call);
    if (call->command == NULL) {
        Bytes name = call->args.at[0];
        return refuse(self, REPLY__STATUS__BAD_REQUEST,
                      arena_print(call->arena, "'%.*s' is no command on keys",
                                  (int)min_u64(name.len, NAME_MAX_BYTES), name.data));
    }
    return call->error == NULL || refuse_for_error(self, REPLY__STATUS__BAD_REQUEST);
}

static bool writes(const struct native_call *self)
{
    return self->call.command->flags & COMMAND_WRITES;
}

/* A repeat of a write must come out as the same operations. */
static void plan(struct native_call *self, const User *user)
{
    struct host *host = self->calls->host;
    struct fanout *fanout = &self->fanout;

    *fanout = (struct fanout){
        .arena = self->call.arena,
        .shard_count = router_shard_count(self->calls->router),
        .user = user,
        .random = writes(self) ? 0 : host->random(host),
    };
    if (fanout->shard_count == 0) {
        refuse(self, REPLY__STATUS__UNAVAILABLE, "this node has not joined a cluster yet");
        return;
    }

    fanout_add(fanout, &self->call);
    self->has_receipt =
        writes(self) && !split_is_possible(fanout->ops, fanout->op_count, fanout->shard_count);
    if (self->has_receipt) {
        receipt_require(fanout->ops[0], self->request->id, ops_fingerprint(self->request->ops, 1),
                        true, fanout->shard_count, fanout->arena);
    }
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
    *self = (struct native_call){.calls = calls, .request = request, .call.arena = arena};
    if (read_call(self) && (permission_check_user(user, &self->call) ||
                            refuse_for_error(self, REPLY__STATUS__DENIED))) {
        plan(self, user);
    }
    return self;
}

static void succeed(struct native_call *self, Reply *reply, struct arena *arena)
{
    Result *result = message_create(&result__descriptor, arena);

    self->call.arena = arena;
    result->value = self->call.error != NULL
                        ? call_run(&self->call)
                        : fanout_merge(&self->call, self->fanout.ops, reply->results,
                                       reply->n_results, self->fanout.shard_count);
    result->checksum = checksum_of(result->value);
    reply->results = arena_copy(arena, &result, sizeof(result));
    reply->n_results = 1;
}

/* A failure leaves no receipt, so it says nothing of other tries, and must not pass for one that a
 * shard has saved. */
static void explain_failure(const struct native_call *self, Reply *reply)
{
    Failure__Reason reason = reply->failure->reason;

    reply->failure->op = 0;
    if (self->has_receipt && reason != FAILURE__REASON__TOKEN_REUSED &&
        reason != FAILURE__REASON__DISK_FULL) {
        reply->status = REPLY__STATUS__BAD_REQUEST;
        reply->message = (char *)failure_text(reason);
        reply->failure = NULL;
    }
}

static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    struct native_call *self = context;

    if (reply->status == REPLY__STATUS__FAILED) {
        explain_failure(self, reply);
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
    request->id = writes(self) && !self->has_receipt ? self->request->id : NULL;
    request->read = writes(self) ? REQUEST__READ__STRONG : self->request->read;
    request->timeout_ms = self->request->timeout_ms;
    request->trace = self->request->trace;
    return request;
}

void native_call_start(struct native_call *self, const struct submission *submission)
{
    struct submission own = *submission;

    self->submission = *submission;
    own.callback = on_reply;
    own.context = self;

    if (self->refusal != REPLY__STATUS__INVALID || self->fanout.op_count == 0) {
        Reply *reply = message_create(&reply__descriptor, own.arena);

        reply->status = self->message != NULL ? self->refusal : REPLY__STATUS__DONE;
        reply->message = self->message != NULL ? (char *)self->message : reply->message;
        on_reply(self, reply, own.arena);
    } else if ((self->call.command->flags & COMMAND_ALL_KEYS) && !writes(self)) {
        own.request = NULL;
        walk_start(self->calls->router, &own, &self->call, self->fanout.ops, self->fanout.op_count,
                   &self->calls->gathered_bytes);
    } else {
        own.request = request_for_ops(self);
        router_submit(self->calls->router, &own);
    }
}
