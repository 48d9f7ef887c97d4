/* Gathers a client's commands into a batch. */
#include "kvd/resp/batch.h"

#include "command/op.h"
#include "kvd/resp/command_table.h"
#include "kvd/resp/permission.h"
#include "ring/map.h"

enum {
    BATCH_MAX_CALLS = 512,
    BATCH_MAX_OPS = 1024,
    BATCH_MAX_BYTES = 1024 * 1024,
};

struct batch {
    struct run run;
    struct call **end;
    size_t call_count;

    bool alone; /* one command, or one EXEC */
    bool writes;
    bool watches;
    bool spans_shards; /* noted only while there is no coordinator */
};

struct batch *batch_create(struct resp_client *client, struct arena *arena)
{
    struct batch *self = arena_allocate(arena, sizeof(*self));

    *self = (struct batch){
        .run = {.client = client, .arena = arena, .plan = {.arena = arena}},
        .end = &self->run.calls,
    };
    return self;
}

void batch_destroy(struct batch *self)
{
    run_release(&self->run);
    arena_release(self->run.arena);
}

bool batch_is_empty(const struct batch *self)
{
    return self->call_count == 0;
}

bool batch_has_room(const struct batch *self, size_t size_bytes)
{
    return batch_is_empty(self) || (!self->alone && self->call_count < BATCH_MAX_CALLS &&
                                    self->run.plan.op_count < BATCH_MAX_OPS &&
                                    arena_size(self->run.arena) + size_bytes <= BATCH_MAX_BYTES);
}

static struct call *create_call(struct batch *self, struct args args)
{
    struct call *call = arena_allocate(self->run.arena, sizeof(*call));

    *call = (struct call){.args = args, .client = self->run.client, .arena = self->run.arena};
    return call;
}

static void append_call(struct batch *self, struct call *call)
{
    *self->end = call;
    self->end = &call->next;
    self->call_count++;
}

static bool is_in_first_shard(const struct batch *self, const struct call *call)
{
    uint32_t shard_count = router_shard_count(self->run.client->shared->router);
    Op *const *ops = self->run.plan.ops;

    for (size_t i = call->first_op; i < self->run.plan.op_count; i++) {
        if (shard_count == 0 ||
            ring_shard_of(ops[i]->key, shard_count) != ring_shard_of(ops[0]->key, shard_count)) {
            return false;
        }
    }
    return true;
}

/* Plans a call beside those before it, unless the request would then be one that cannot be done. */
static bool plan_beside_others(struct batch *self, struct call *call)
{
    struct plan before = self->run.plan;

    call_plan(call, &self->run.plan);
    if (call->op_count == 0) {
        return true;
    }

    bool writes = self->writes || ops_write(self->run.plan.ops + call->first_op, call->op_count);
    bool watches = self->watches || (call->command->flags & COMMAND_WATCHES);
    bool spans_shards = self->spans_shards;
    if (!router_has_coordinator(self->run.client->shared->router)) {
        spans_shards = spans_shards || !is_in_first_shard(self, call);
    }
    if (call->first_op > 0 && writes && (watches || spans_shards)) {
        self->run.plan = before;
        return false;
    }

    self->writes = writes;
    self->watches = watches;
    self->spans_shards = spans_shards;
    return true;
}

static void queue_call(struct call *call)
{
    struct transaction *transaction = &call->client->transaction;

    /* Once refused, a transaction will never run, so nothing more is kept for it. */
    if (call->error == NULL && !transaction->refused &&
        !transaction_queue(transaction, call->command, call->args)) {
        call->error = ERROR_TRANSACTION_TOO_LARGE;
    }
    call->queued = true;
}

/* The queued commands take the place of their EXEC, and the client is free to begin anew. */
static void take_transaction(struct batch *self)
{
    struct transaction *transaction = &self->run.client->transaction;

    if (transaction->arena != NULL) {
        arena_depend_on(self->run.arena, transaction->arena);
    }
    for (size_t i = 0; i < transaction->queue_count; i++) {
        struct call *call = create_call(self, transaction->queue[i].args);
        call->command = transaction->queue[i].command;
        append_call(self, call);
    }
    self->call_count++;
    self->run.transaction = arena_copy(self->run.arena, transaction, sizeof(*transaction));
    transaction_release(transaction);
}

/* A call that was refused at the door spoils its transaction. A refused EXEC also ends it. */
static void note_refusal(struct call *call, unsigned flags)
{
    struct transaction *transaction = &call->client->transaction;

    if (flags & COMMAND_EXECUTES) {
        bool is_plain = bytes_start_with(bytes_of_text(call->error), bytes_of_text("ERR "));
        call_fail(call, "EXECABORT Transaction discarded because of: %s",
                  is_plain ? strchr(call->error, ' ') + 1 : call->error);
        transaction_release(transaction);
    }
    transaction->refused = transaction->open;
}

bool batch_add(struct batch *self, struct args args)
{
    const struct transaction *transaction = &self->run.client->transaction;
    struct call *call = create_call(self, args);

    command_table_admit(&self->run.client->shared->commands, call);
    if (call->error == NULL) {
        permission_check(call);
    }
    unsigned flags = call->command != NULL ? call->command->flags : 0;
    bool is_queued = transaction->open && !(flags & COMMAND_NOT_QUEUED);
    bool alone = !is_queued && (flags & COMMAND_ALONE);
    if (alone && !batch_is_empty(self)) {
        return false;
    }
    self->alone = alone;

    if (is_queued) {
        queue_call(call);
    }
    if (call->error != NULL) {
        note_refusal(call, flags);
    } else if ((flags & COMMAND_EXECUTES) && transaction->open && !transaction->refused &&
               !transaction->watch_lost) {
        take_transaction(self);
        return true;
    } else if (!is_queued && !alone && !plan_beside_others(self, call)) {
        return false;
    }
    append_call(self, call);
    return true;
}

bool batch_start(struct batch *self, run_callback *callback)
{
    self->run.callback = callback;
    return self->alone ? run_unplanned(&self->run) : run_planned(&self->run);
}
