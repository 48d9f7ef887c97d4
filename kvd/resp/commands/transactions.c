/* MULTI, WATCH and the other commands around a transaction. batch.c queues and runs the rest. */
#include "kvd/resp/commands.h"

enum {
    CONTROLS = COMMAND_ALONE | COMMAND_NOT_QUEUED
};

static void run_multi(struct call *call, struct reply *reply)
{
    struct transaction *transaction = &call->client->transaction;

    if (transaction->open) {
        reply_error(reply, "ERR MULTI calls can not be nested");
        return;
    }
    transaction->open = true;
    reply_ok(reply);
}

/* Only an EXEC that has nothing to run comes here. */
static void run_exec(struct call *call, struct reply *reply)
{
    struct transaction *transaction = &call->client->transaction;

    if (!transaction->open) {
        reply_error(reply, "ERR EXEC without MULTI");
        return;
    }

    if (transaction->refused) {
        reply_error(reply, "EXECABORT Transaction discarded because of previous errors.");
    } else {
        reply_null_array(reply);
    }
    transaction_release(transaction);
}

static void run_unwatch(struct call *call, struct reply *reply)
{
    transaction_release(&call->client->transaction);
    reply_ok(reply);
}

static void run_discard(struct call *call, struct reply *reply)
{
    if (call->client->transaction.open) {
        run_unwatch(call, reply);
    } else {
        reply_error(reply, "ERR DISCARD without MULTI");
    }
}

static void run_watch(struct call *call, struct reply *reply)
{
    struct transaction *transaction = &call->client->transaction;

    if (transaction->open) {
        reply_error(reply, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    for (size_t i = 1; i < call->args.count; i++) {
        const Result *result = call->watched[i - 1];
        if (!transaction_watch(transaction, (struct watch){call->database, call->args.at[i],
                                                           result->stamp, !result->found})) {
            transaction->watch_lost = true;
            reply_error(reply, ERROR_TRANSACTION_TOO_LARGE);
            return;
        }
    }
    reply_ok(reply);
}

/* clang-format off */
const struct command transaction_commands[] = {
    {"multi", 1, CONTROLS, {0}, run_multi,
     .summary = "Begin to queue commands"},
    {"exec", 1, CONTROLS | COMMAND_EXECUTES, {0}, run_exec,
     .summary = "Run the queued commands at one instant"},
    {"discard", 1, CONTROLS, {0}, run_discard,
     .summary = "Forget the queued commands"},
    {"watch", -2, COMMAND_READS | COMMAND_NOT_QUEUED | COMMAND_WATCHES, {1, -1, 1}, run_watch,
     .summary = "Let EXEC fail if a key changes"},
    {"unwatch", 1, 0, {0}, run_unwatch,
     .summary = "Forget the watched keys"},
    {0},
};
/* clang-format on */
