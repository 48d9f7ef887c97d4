/* Gathers a client's commands into a batch. */
#include "kvd/resp/batch.h"

#include "command/blocking.h"
#include "kvd/resp/commands.h"
#include "kvd/resp/permission.h"

enum {
    BATCH_MAX_CALLS = 512,
    BATCH_MAX_BYTES = 1024 * 1024,
};

struct batch {
    struct run run;
    struct batch_call **end;
    size_t call_count;
    bool alone; /* one command that changes how the next are taken, or one EXEC */
};

struct batch *batch_create(struct resp_client *client, struct arena *arena)
{
    struct batch *self = arena_allocate(arena, sizeof(*self));

    *self = (struct batch){.run = {.client = client, .arena = arena}, .end = &self->run.steps};
    return self;
}

void batch_destroy(struct batch *self)
{
    arena_release(self->run.arena);
}

bool batch_is_empty(const struct batch *self)
{
    return self->call_count == 0;
}

bool batch_has_room(const struct batch *self, size_t size_bytes)
{
    return batch_is_empty(self) || (!self->alone && self->call_count < BATCH_MAX_CALLS &&
                                    arena_size(self->run.arena) + size_bytes <= BATCH_MAX_BYTES);
}

static struct batch_call *create_step(struct batch *self, struct args args)
{
    struct batch_call *step = arena_allocate(self->run.arena, sizeof(*step));

    *step = (struct batch_call){
        .call = {.args = args, .client = self->run.client, .arena = self->run.arena}};
    return step;
}

static void append_step(struct batch *self, struct batch_call *step)
{
    *self->end = step;
    self->end = &step->next;
    self->call_count++;
}

static void queue_step(struct batch_call *step)
{
    struct call *call = &step->call;
    struct transaction *transaction = &call->client->transaction;

    /* Once refused, a transaction will never run, so nothing more is kept for it. */
    if (call->error == NULL && !transaction->refused &&
        !transaction_queue(transaction, call->command, call->args)) {
        call->error = ERROR_TRANSACTION_TOO_LARGE;
    }
    step->is_queued = true;
}

/* The queued commands take the place of their EXEC, and the client is free to begin anew. */
static void take_transaction(struct batch *self)
{
    struct transaction *transaction = &self->run.client->transaction;

    if (transaction->arena != NULL) {
        arena_depend_on(self->run.arena, transaction->arena);
    }
    for (size_t i = 0; i < transaction->queue_count; i++) {
        struct batch_call *step = create_step(self, transaction->queue[i].args);
        step->call.command = transaction->queue[i].command;
        append_step(self, step);
    }
    self->call_count++;
    self->run.transaction = arena_copy(self->run.arena, transaction, sizeof(*transaction));
    transaction_release(transaction);
}

/* A call that was refused on admission spoils its transaction. A refused EXEC also ends it. */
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
    struct batch_call *step = create_step(self, args);
    struct call *call = &step->call;

    command_table_admit(&self->run.client->shared->commands, call);
    if (call->error == NULL) {
        permission_check(call);
    }
    if (call->error == NULL && self->run.client->subscriber != NULL) {
        check_subscribed_mode(call);
    }
    unsigned flags = call->command != NULL ? call->command->flags : 0;
    if (call->error == NULL && transaction->open && (flags & COMMAND_NO_MULTI)) {
        call->error = "ERR Command not allowed inside a transaction";
    }
    bool is_queued = transaction->open && !(flags & COMMAND_NOT_QUEUED);
    step->may_wait =
        (flags & COMMAND_BLOCKS) && !is_queued && call->error == NULL && blocking_may_wait(call);
    bool alone = (!is_queued && ((flags & COMMAND_ALONE) || step->may_wait)) ||
                 self->run.client->replies == REPLIES_SKIP_THIS;
    if (alone && !batch_is_empty(self)) {
        return false;
    }
    self->alone = alone;
    self->run.client->last_command = call->command;

    if (is_queued) {
        queue_step(step);
    }
    if (call->error != NULL) {
        note_refusal(call, flags);
    } else if ((flags & COMMAND_EXECUTES) && transaction->open && !transaction->refused &&
               !transaction->watch_lost) {
        take_transaction(self);
        return true;
    }
    append_step(self, step);
    return true;
}

struct run *batch_run(struct batch *self)
{
    return &self->run;
}
