/* Takes a list of commands to the cluster, and sends their replies. */
#include "kvd/resp/run.h"

#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/blocked_piece.h"
#include "kvd/resp/key_counts.h"
#include "kvd/resp/output.h"
#include "kvd/resp/pubsub_piece.h"
#include "kvd/resp/timing.h"
#include "kvd/walk.h"

/* The budgets bound what the cluster returns; this bounds what kvd adds, such as COMMAND's. */
#define REPLY_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

bool run_is_done(const struct run *self)
{
    return self->steps == NULL && self->transaction == NULL;
}

static Bytes reply_of(const struct run *self, struct batch_call *step, const Reply *reply)
{
    const struct piece *piece = &self->piece;
    struct call *call = &step->call;

    if (call->error == NULL && step->is_queued) {
        struct reply queued = {.arena = call->arena};
        reply_status(&queued, "QUEUED");
        return queued.bytes;
    }

    bool is_kvds = call->error != NULL || !(call->command->flags & COMMAND_UPDATES) ||
                   (call->command->flags & COMMAND_WATCHES);
    Result *const *results =
        step->op_count > 0 && reply != NULL ? reply->results + step->first_op : NULL;
    if (is_kvds) {
        call->watched = results;
        return call_run(call);
    }
    return fanout_merge(call, step->op_count > 0 ? piece->fanout.ops + step->first_op : NULL,
                        results,
                        piece->walks && results != NULL ? reply->n_results : step->op_count,
                        piece->fanout.shard_count);
}

/* For the steps from `first` up to those that are left. */
static void send_replies(struct run *self, const struct batch_call *first)
{
    struct resp_client *client = self->client;
    struct host *host = client->shared->host;

    client_send_output(client);
    client->active_us = host->now_us(host);
    timing_note(first, self->steps, client->active_us - self->started_us);
    self->started_us = 0;

    /* The command after CLIENT REPLY SKIP is alone in its batch. */
    if (client->replies == REPLIES_SKIP_THIS) {
        client->replies = REPLIES_ON;
    } else if (client->replies == REPLIES_SKIP_NEXT) {
        client->replies = REPLIES_SKIP_THIS;
    }
}

void run_answer(struct run *self, const Reply *reply)
{
    struct resp_client *client = self->client;
    struct buffer *out = &client->shared->output;
    const struct batch_call *first = self->steps;
    bool is_transaction = self->transaction != NULL;

    self->announcements = 0;
    if (is_transaction && client->replies == REPLIES_ON) {
        output_array(out, self->transaction->queue_count);
    }
    self->transaction = NULL;
    for (; self->steps != self->piece.end; self->steps = self->steps->next) {
        struct call *call = &self->steps->call;

        if (self->steps->op_count == 0 && out->size > REPLY_MAX_BYTES) {
            call->error = "ERR the reply is past the limit of 128 MiB";
        }
        client->shared->commands_processed++;

        /* What a reply takes is freed with it. It is rendered as a HELLO leaves the client. */
        call->arena = arena_create();
        Bytes bytes = reply_of(self, self->steps, reply);
        if (client->replies == REPLIES_ON) {
            output_reply(out, bytes, client->resp3);
        }
        arena_release(call->arena);
        if (client->tracker != NULL) {
            tracking_note_call(&client->shared->pubsub->tracking, call,
                               self->steps->op_count > 0 && reply != NULL,
                               is_transaction && self->steps->next != self->piece.end);
        }
    }
    send_replies(self, first);
    if (client->tracker != NULL) {
        tracking_end_piece(&client->shared->pubsub->tracking, client->tracker);
    }
}

void run_answer_whole(struct run *self, Bytes reply)
{
    /* The time of a blocked command that no try has answered is all waiting. */
    const struct batch_call *timed =
        self->steps != NULL && !self->steps->may_wait ? self->steps : NULL;

    self->transaction = NULL;
    self->steps = NULL;
    if (self->client->replies == REPLIES_ON) {
        output_reply(&self->client->shared->output, reply, self->client->resp3);
    }
    send_replies(self, timed);
    if (self->client->tracker != NULL) {
        tracking_end_command(self->client->tracker);
    }
}

void run_fail(struct run *self, const char *text)
{
    struct resp_client *client = self->client;

    /* Nobody is left to hear of it, so the commands behind these must not run without them. */
    client->finished |= client->closed;

    if (self->transaction != NULL) {
        struct reply reply = {.arena = self->arena};
        reply_error(&reply, text);
        run_answer_whole(self, reply.bytes);
        return;
    }

    for (struct batch_call *step = self->steps; step != self->piece.end; step = step->next) {
        if (step->op_count > 0 || step_needs_pubsub(step)) {
            step->call.error = text;
            client->transaction.watch_lost |= (step->call.command->flags & COMMAND_WATCHES) != 0;
        }
    }
    run_answer(self, NULL);
}

/* One command's trouble must not be its neighbours', since it is safe to send them again. */
static void answer_error_or_cut(struct run *self, const char *text)
{
    if (self->piece.call_count > 1) {
        piece_note_failed(self->client);
    } else {
        run_fail(self, text);
    }
}

/* A command has no conditions, so only the check of a watch or of a try can fail a request that
 * way. */
static void on_reply(void *context, Reply *reply, struct arena *arena)
{
    struct run *self = context;

    if ((self->client->blocked != NULL && blocked_piece_take_reply(self, reply)) ||
        pubsub_piece_take_reply(self, reply, arena)) {
        return;
    }
    if (reply->status == REPLY__STATUS__DONE) {
        piece_note_done(&self->piece, self->client, reply);
        run_answer(self, reply);
    } else if (reply->status == REPLY__STATUS__FAILED && self->transaction != NULL &&
               reply->failure->reason == FAILURE__REASON__CONDITION) {
        struct reply null = {.arena = arena};
        reply_null_array(&null);
        run_answer_whole(self, null.bytes);
    } else if (reply->status == REPLY__STATUS__UNKNOWN) {
        run_fail(self, submission_error(reply, arena));
    } else if (reply->status == REPLY__STATUS__FAILED && self->piece.call_count > 1 &&
               reply->failure->reason == FAILURE__REASON__SCRIPT_KILLED) {
        /* Only its neighbours are sent again. */
        piece_find_failed(&self->piece, reply->failure)->call.error =
            arena_print(self->arena, "%s", submission_error(reply, arena));
    } else {
        answer_error_or_cut(self, submission_error(reply, arena));
    }
    self->callback(self->client);
}

static struct batch_call *first_with_ops(const struct piece *piece)
{
    struct batch_call *step = piece->first;

    while (step->op_count == 0) {
        step = step->next;
    }
    return step;
}

void run_submit(struct run *self)
{
    const struct piece *piece = &self->piece;
    struct resp_client *client = self->client;
    struct submission submission = {
        .arena = piece->fanout.arena,
        .callback = on_reply,
        .context = self,
        .limit = piece_limit(piece, client),
        .expected_bytes = client->expected_bytes,
        .is_abandoned = piece->is_abandoned,
    };

    arena_depend_on(submission.arena, self->arena);
    if (client->tracker != NULL) {
        tracking_begin_piece(&client->shared->pubsub->tracking, client->tracker, piece->fanout.ops,
                             piece->fanout.op_count, submission.arena);
    }
    if (piece->walks) {
        walk_start(client->shared->router, &submission, &first_with_ops(piece)->call,
                   piece->fanout.ops, piece->fanout.op_count, &client->shared->gathered_bytes);
        return;
    }

    Request *request = arena_allocate(submission.arena, sizeof(*request));
    *request = (Request)REQUEST__INIT;
    request->ops = piece->fanout.ops;
    request->n_ops = piece->fanout.op_count;
    request->timeout_ms = piece->timeout_ms;
    if (client->stale_reads && client->blocked == NULL && client->tracker == NULL &&
        self->transaction == NULL && !piece->writes && !piece->watches) {
        request->read = REQUEST__READ__STALE;
    }
    submission.request = request;
    router_submit(client->shared->router, &submission);
}

bool run_next_piece(struct run *self, run_callback *callback)
{
    struct host *host = self->client->shared->host;

    self->callback = callback;
    self->client->active_us = host->now_us(host);
    if (self->started_us == 0) {
        self->started_us = self->client->active_us;
    }
    if (blocked_piece_start(self) || key_counts_start(self)) {
        return true;
    }

    struct arena *arena = arena_create();
    self->piece = piece_build(self->client, self->steps, self->transaction, arena);

    if (self->piece.error == NULL && (self->piece.needs_pubsub || self->announcements > 0) &&
        pubsub_piece_start(self)) {
        arena_release(arena);
        return true;
    }

    bool is_sent = self->piece.error == NULL && self->piece.fanout.op_count > 0;
    if (is_sent) {
        run_submit(self);
    } else if (self->piece.error != NULL) {
        answer_error_or_cut(self, self->piece.error);
    } else {
        run_answer(self, NULL);
    }
    arena_release(arena);
    return is_sent;
}
