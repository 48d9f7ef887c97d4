/* A native client's call that may wait. */
#include "kvd/native_wait.h"

#include "base/checksum.h"
#include "command/blocking.h"
#include "command/fanout.h"
#include "command/op.h"
#include "command/receipt.h"
#include "kvd/resp/permission.h"

#define UNAVAILABLE_PREFIX "UNAVAILABLE nothing was written: "

struct native_wait {
    LIST_ENTRY(native_wait) link;
    struct native_calls *calls;
    struct native_call *whole;
    peer_id client;
    struct submission submission; /* its arena is retained */
    struct blocked *blocked;      /* NULL while the receipt is read */
    bool is_cancelled;
};

static const struct call *call_of(const struct native_wait *self)
{
    return native_call_blocking(self->whole);
}

static bool takes(const struct native_wait *self)
{
    return call_of(self)->command->flags & COMMAND_WRITES;
}

/* With no reply, the call runs as one that does not wait. */
static void end(struct native_wait *self, Reply *reply, struct arena *arena)
{
    struct arena *own_arena = self->submission.arena;

    LIST_REMOVE(self, link);
    if (reply != NULL) {
        native_call_finish(self->whole, &self->submission, reply, arena);
    } else {
        native_call_start(self->whole, &self->submission);
    }
    arena_release(own_arena);
}

static void refuse(struct native_wait *self, Reply__Status status, const char *message)
{
    Reply reply = REPLY__INIT;

    reply.status = status;
    reply.message = (char *)message;
    end(self, &reply, self->submission.arena);
}

static void on_answer(void *context, Bytes bytes)
{
    struct native_wait *self = context;
    struct arena *arena = self->submission.arena;
    struct reply_element head = {0};
    Bytes rest = bytes;

    reply_next(&rest, &head);
    if (head.type != REPLY_ERROR && takes(self)) {
        end(self, NULL, NULL);
        return;
    }
    if (bytes_start_with(head.bytes, bytes_of_text(UNAVAILABLE_PREFIX))) {
        const char *text = arena_print(arena, "%.*s", (int)head.bytes.len, head.bytes.data);
        refuse(self, REPLY__STATUS__UNAVAILABLE, text + strlen(UNAVAILABLE_PREFIX));
        return;
    }

    Reply reply = REPLY__INIT;
    Result *result = message_create(&result__descriptor, arena);
    result->value = arena_copy_bytes(arena, bytes);
    result->checksum = checksum_of(bytes);
    reply.status = REPLY__STATUS__DONE;
    reply.results = &result;
    reply.n_results = 1;
    end(self, &reply, arena);
}

static void on_tried(void *context, Reply *reply, struct arena *arena)
{
    struct native_wait *self = context;
    const Result *last = reply->n_results > 0 ? reply->results[reply->n_results - 1] : NULL;

    /* A null that comes from a receipt is final. */
    if (last != NULL && takes(self) && last->found) {
        blocked_end(self->blocked);
    } else if (!blocked_on_tried(self->blocked, reply)) {
        return;
    }
    if (last != NULL) {
        reply->results += reply->n_results - 1;
        reply->n_results = 1;
    }
    end(self, reply, arena);
}

static void submit(struct native_wait *self, const struct fanout *fanout, uint32_t timeout_ms,
                   struct submission submission)
{
    submission.request = message_create(&request__descriptor, fanout->arena);
    submission.request->ops = fanout->ops;
    submission.request->n_ops = fanout->op_count;
    submission.request->timeout_ms = timeout_ms;
    submission.arena = fanout->arena;
    submission.context = self;
    router_submit(self->calls->router, &submission);
}

/* Its user's rights may have changed while it waited. */
static void send_try(void *context, const struct blocked_try *try)
{
    struct native_wait *self = context;
    struct call call = *call_of(self);
    struct fanout fanout = {
        .arena = try->arena,
        .shard_count = router_shard_count(self->calls->router),
        .user = authorizer_user_of(self->calls->authorizer, self->client),
    };

    call.args = try->args;
    call.arena = try->arena;
    if (fanout.user == NULL || !permission_check_user(fanout.user, &call)) {
        blocked_end(self->blocked);
        refuse(self, REPLY__STATUS__DENIED, "its user lost the right to this while it waited");
        return;
    }

    for (size_t i = 0; i < try->check_count; i++) {
        ARENA_APPEND(fanout.arena, fanout.ops, fanout.op_count, try->checks[i]);
    }
    fanout_add(&fanout, &call);
    if (takes(self)) {
        receipt_require(fanout.ops[fanout.op_count - 1], native_call_receipt(self->whole), false,
                        fanout.arena);
    }
    arena_depend_on(fanout.arena, self->submission.arena);
    submit(self, &fanout, try->timeout_ms,
           (struct submission){.callback = on_tried, .is_abandoned = try->is_abandoned});
}

/* The notice keeps the client from giving up. */
static void begin_waiting(struct native_wait *self)
{
    static const struct blocked_hooks hooks = {send_try, on_answer};
    struct host *host = self->calls->host;
    struct blocking_plan plan;
    Result wait = RESULT__INIT;
    Reply notice = REPLY__INIT;

    blocking_plan(call_of(self), &plan);
    wait.number = plan.timeout_ms;
    notice.call = self->submission.request->call;
    notice.status = REPLY__STATUS__WAITING;
    notice.results = &(Result *){&wait};
    notice.n_results = 1;
    host->send(host, self->client, MESSAGE_REPLY, &notice);
    self->blocked = blocker_begin(self->calls->blocker, call_of(self), &hooks, self);
}

static void on_receipt_read(void *context, Reply *reply, struct arena *arena)
{
    struct native_wait *self = context;

    if (reply->status != REPLY__STATUS__DONE) {
        end(self, reply, arena);
    } else if (self->is_cancelled) {
        refuse(self, REPLY__STATUS__UNAVAILABLE, "its client has gone");
    } else if (receipt_settles(native_call_receipt(self->whole), reply->results[0]->value)) {
        end(self, NULL, NULL);
    } else {
        begin_waiting(self);
    }
}

static void read_receipt(struct native_wait *self)
{
    struct fanout fanout = {.arena = self->submission.arena};
    Op *get = op_create(OP__KIND__GET, native_call_receipt(self->whole)->name, fanout.arena);

    get->database = DATABASE_SYSTEM;
    ARENA_APPEND(fanout.arena, fanout.ops, fanout.op_count, get);
    submit(self, &fanout, self->submission.request->timeout_ms,
           (struct submission){.callback = on_receipt_read});
}

bool native_wait_start(struct native_calls *calls, struct native_call *call, peer_id client,
                       const struct submission *submission, struct native_wait_list *list)
{
    if (native_call_blocking(call) == NULL) {
        return false;
    }

    struct native_wait *self = arena_allocate(arena_retain(submission->arena), sizeof(*self));
    *self = (struct native_wait){
        .calls = calls, .whole = call, .client = client, .submission = *submission};
    LIST_INSERT_HEAD(list, self, link);
    (takes(self) ? read_receipt : begin_waiting)(self);
    return true;
}

void native_waits_cancel(struct native_wait_list *list)
{
    for (struct native_wait *each = LIST_FIRST(list), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        each->is_cancelled = true;
        if (each->blocked != NULL && blocked_cancel(each->blocked)) {
            refuse(each, REPLY__STATUS__UNAVAILABLE, "its client has gone");
        }
    }
}

void native_waits_drop(struct native_wait_list *list)
{
    for (struct native_wait *each = LIST_FIRST(list), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        if (each->blocked != NULL) {
            blocked_end(each->blocked);
        }
        arena_release(each->submission.arena);
    }
}
