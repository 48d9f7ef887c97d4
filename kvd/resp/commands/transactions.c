/* The commands that begin, guard and end a transaction. batch.c queues the others and runs them. */
#include "kvd/resp/command_table.h"

enum {
    CONTROLS = COMMAND_ALONE | COMMAND_NOT_QUEUED
};

static void answer_multi(struct call *call, struct output *out)
{
    struct transaction *transaction = &call->client->transaction;

    if (transaction->open) {
        output_error(out, "ERR MULTI calls can not be nested");
        return;
    }
    transaction->open = true;
    output_status(out, "OK");
}

/* Only an EXEC that has nothing to run comes here. */
static void answer_exec(struct call *call, struct output *out)
{
    struct transaction *transaction = &call->client->transaction;

    if (!transaction->open) {
        output_error(out, "ERR EXEC without MULTI");
        return;
    }

    if (transaction->refused) {
        output_error(out, "EXECABORT Transaction discarded because of previous errors.");
    } else {
        output_null_array(out);
    }
    transaction_release(transaction);
}

static void answer_unwatch(struct call *call, struct output *out)
{
    transaction_release(&call->client->transaction);
    output_status(out, "OK");
}

static void answer_discard(struct call *call, struct output *out)
{
    if (call->client->transaction.open) {
        answer_unwatch(call, out);
    } else {
        output_error(out, "ERR DISCARD without MULTI");
    }
}

static void plan_watch(struct call *call, struct plan *plan)
{
    if (call->client->transaction.open) {
        call_fail(call, "ERR WATCH inside MULTI is not allowed");
    } else {
        plan_each_key(call, plan);
    }
}

static void answer_watch(struct call *call, struct output *out)
{
    struct transaction *transaction = &call->client->transaction;

    for (size_t i = 0; i < call->op_count; i++) {
        if (!transaction_watch(transaction, call->args.at[i + 1], call->results[i]->stamp)) {
            transaction->watch_lost = true;
            output_error(out, ERROR_TRANSACTION_TOO_LARGE);
            return;
        }
    }
    output_status(out, "OK");
}

/* clang-format off */
const struct command transaction_commands[] = {
    {"multi", 1, CONTROLS, {0}, NULL, answer_multi,
     .summary = "Begin to queue commands"},
    {"exec", 1, CONTROLS | COMMAND_EXECUTES, {0}, NULL, answer_exec,
     .summary = "Run the queued commands at one instant"},
    {"discard", 1, CONTROLS, {0}, NULL, answer_discard,
     .summary = "Forget the queued commands"},
    {"watch", -2, COMMAND_READS | COMMAND_NOT_QUEUED | COMMAND_WATCHES, {1, -1, 1}, plan_watch,
     answer_watch, .summary = "Let EXEC fail if a key changes", .variant = OP__KIND__INSPECT},
    {"unwatch", 1, 0, {0}, NULL, answer_unwatch,
     .summary = "Forget the watched keys"},
    {0},
};
/* clang-format on */
