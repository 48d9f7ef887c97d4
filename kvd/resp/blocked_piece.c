/* The pieces of a command that may wait. */
#include "kvd/resp/blocked_piece.h"

#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/permission.h"

static void answer(void *context, Bytes reply)
{
    struct run *run = context;

    run->client->blocked = NULL;
    run->client->shared->commands_processed++;
    run_answer_whole(run, reply);
    run->callback(run->client);
}

static void put_checks_first(struct piece *piece, const struct blocked_try *try)
{
    struct fanout *fanout = &piece->fanout;
    Op **own = fanout->ops;

    fanout->ops = NULL;
    fanout->op_count = 0;
    for (size_t i = 0; i < try->check_count + piece->first->op_count; i++) {
        ARENA_APPEND(fanout->arena, fanout->ops, fanout->op_count,
                     i < try->check_count ? try->checks[i] : own[i - try->check_count]);
    }
    piece->first->first_op = try->check_count;
}

static void send_try(void *context, const struct blocked_try *try)
{
    struct run *run = context;
    struct call *call = &run->steps->call;
    struct host *host = run->client->shared->host;

    run->started_us = host->now_us(host);

    /* Its user's rights may have changed while it waited. */
    call->args = try->args;
    permission_check(call);
    run->piece = piece_build(run->client, run->steps, NULL, try->arena);

    const char *error = call->error != NULL ? call->error : run->piece.error;
    if (error != NULL) {
        struct reply refusal = {.arena = try->arena};

        reply_error(&refusal, error);
        blocked_end(run->client->blocked);
        answer(run, refusal.bytes);
        return;
    }

    put_checks_first(&run->piece, try);
    run->piece.timeout_ms = try->timeout_ms;
    run->piece.is_abandoned = try->is_abandoned;
    run_submit(run);
}

bool blocked_piece_start(struct run *run)
{
    static const struct blocked_hooks hooks = {send_try, answer};
    struct resp_client *client = run->client;

    if (run->transaction == NULL && run->steps->may_wait && client->shared->blocker != NULL) {
        run->steps->call.database = client->database;
        client->blocked = blocker_begin(client->shared->blocker, &run->steps->call, &hooks, run);
    }
    return client->blocked != NULL;
}

bool blocked_piece_take_reply(struct run *run, const Reply *reply)
{
    struct resp_client *client = run->client;

    if (blocked_on_tried(client->blocked, reply)) {
        client->blocked = NULL;
    } else if (client->tracker != NULL) {
        tracking_end_piece(&client->shared->pubsub->tracking, client->tracker);
    }
    return client->blocked != NULL;
}
