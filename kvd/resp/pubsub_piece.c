/* The pieces that need pub/sub. */
#include "kvd/resp/pubsub_piece.h"

#include "command/handlers/publish.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"

/* A script may name other channels in each run. After so many, it may publish to any. */
enum {
    ANNOUNCEMENTS_MAX = 8
};

#define ERROR_NO_BROKER                                                                      \
    "UNAVAILABLE nothing was written: pub/sub needs the leader of shard 0, which this node " \
    "cannot reach"
#define ERROR_BROKER_SILENT \
    "UNKNOWN the message may or may not be published: the leader of shard 0 did not answer"
#define ERROR_TOO_MANY_MESSAGES \
    "UNAVAILABLE nothing was written: 256 MiB of messages are waiting on this node"

struct exchange {
    struct pubsub_request request; /* first */
    struct run *run;
    const Reply *reply; /* of the transaction that has committed, if any */
};

static struct pubsub *pubsub_of(const struct run *run)
{
    return run->client->shared->pubsub;
}

/* An arena of its own, since that of a reply may depend on that of the piece. */
static struct exchange *create_exchange(struct run *run, const Reply *reply)
{
    struct arena *arena = arena_create();
    struct exchange *self = arena_allocate(arena, sizeof(*self));

    *self = (struct exchange){{.call = {.arena = arena, .is_repeatable = true}}, run, reply};
    arena_depend_on(arena, run->piece.fanout.arena);
    arena_depend_on(arena, run->arena);
    return self;
}

static void end_hold(struct run *run, FeedItem__Kind kind)
{
    if (run->hold != 0) {
        broker_client_end_hold(&pubsub_of(run)->broker, run->hold, kind);
        run->hold = 0;
    }
}

static void add_message(struct exchange *self, TopicKind kind, Bytes channel, Bytes payload)
{
    broker_call_add(&self->request.call, FEED_ITEM__KIND__PUBLISH, kind, channel)->payload =
        payload;
    self->request.call.is_repeatable = false;
    self->run->client->shared->host->counters[COUNTER_MESSAGES_PUBLISHED]++;
}

static void add_step(struct exchange *self, struct batch_call *step)
{
    struct call *call = &step->call;

    step->first_answer = self->request.call.answer_count;
    if (step_needs_pubsub(step) && call->command->prepare != NULL) {
        call->command->prepare(call, &self->request);
    } else if (step_needs_pubsub(step) && publish_check(call)) {
        add_message(self, call->command->variant, call->args.at[1], call->args.at[2]);
    }

    for (size_t i = 0; self->run->announcements > 0 && self->reply != NULL && i < step->op_count;
         i++) {
        const Result *result = self->reply->results[step->first_op + i];

        for (size_t j = 0; j < result->n_messages; j++) {
            const ChannelMessage *message = result->messages[j];
            add_message(self, message->kind, message->channel, message->payload);
        }
    }
}

/* A transaction that has committed must say so, and then its messages count no receivers. */
static void finish(struct exchange *self, const char *error)
{
    struct run *run = self->run;
    FeedItem *answers = self->request.call.answers;

    for (struct batch_call *step = run->steps; step != run->piece.end; step = step->next) {
        if (!step_needs_pubsub(step)) {
            continue;
        }
        step->call.answers = answers != NULL ? answers + step->first_answer : NULL;
        if (error != NULL && (self->reply == NULL || step->call.command->prepare != NULL)) {
            step->call.error = error;
        }
    }

    end_hold(run, error == NULL ? FEED_ITEM__KIND__RELEASE : FEED_ITEM__KIND__ABANDON);
    if (error != NULL) {
        subscribers_remove_inactive(&pubsub_of(run)->subscribers, run->client);
    }
    if (error != NULL && self->reply == NULL) {
        run_fail(run, error);
    } else {
        run_answer(run, self->reply);
    }
    run->callback(run->client);
}

static void on_answered(struct broker_call *call, enum broker_outcome outcome)
{
    struct exchange *self = (struct exchange *)call;

    if (outcome == BROKER_ANSWERED || self->request.is_dispensable) {
        finish(self, NULL);
    } else {
        bool is_unknown = outcome == BROKER_UNKNOWN && !call->is_repeatable;
        finish(self, is_unknown ? ERROR_BROKER_SILENT : ERROR_NO_BROKER);
    }
}

static void ask_broker(struct exchange *self)
{
    self->request.call.callback = on_answered;
    broker_client_submit(&pubsub_of(self->run)->broker, &self->request.call);
}

static void on_ready(struct pubsub_request *request, const char *error)
{
    if (error == NULL && request->call.answer_count > 0) {
        ask_broker((struct exchange *)request);
    } else {
        finish((struct exchange *)request, error);
    }
}

/* Returns false if the piece's commands turn out to need nothing. */
static bool start_exchange(struct run *run, const Reply *reply, struct arena *reply_arena)
{
    struct exchange *self = create_exchange(run, reply);
    struct pubsub_request *request = &self->request;

    if (reply != NULL) {
        arena_depend_on(request->call.arena, reply_arena);
    }
    for (struct batch_call *step = run->steps; step != run->piece.end; step = step->next) {
        add_step(self, step);
    }

    bool is_needed = request->need != PUBSUB_NEEDS_NOTHING || request->call.answer_count > 0;
    if (request->need != PUBSUB_NEEDS_NOTHING) {
        request->on_ready = on_ready;
        pubsub_await(pubsub_of(run), request);
    } else if (is_needed) {
        ask_broker(self);
    }
    arena_release(request->call.arena);
    return is_needed;
}

/* The answers are that to the HOLD, and then the receivers of each announced channel. */
static void give_notes(struct run *run, const FeedItem *receivers)
{
    struct fanout *fanout = &run->piece.fanout;

    for (struct batch_call *step = run->steps; step != run->piece.end; step = step->next) {
        if (step->op_count == 0 ||
            (step->announced_count == 0 && run->announcements < ANNOUNCEMENTS_MAX)) {
            continue;
        }

        OpNotes *notes = message_create(&op_notes__descriptor, fanout->arena);
        notes->announced = step->announced;
        notes->n_announced = step->announced_count;
        notes->any_channel = run->announcements >= ANNOUNCEMENTS_MAX;
        for (size_t i = 0; i < step->announced_count; i++) {
            step->announced[i]->receivers = (receivers++)->number;
        }
        fanout->ops[step->first_op]->notes = notes;
    }
}

static void on_held(struct broker_call *call, enum broker_outcome outcome)
{
    struct run *run = ((struct exchange *)call)->run;

    run->hold = call->session;
    if (outcome == BROKER_ANSWERED) {
        give_notes(run, call->answers + 1);
        run_submit(run);
        return;
    }

    end_hold(run, FEED_ITEM__KIND__RELEASE);
    run_fail(run, ERROR_NO_BROKER);
    run->callback(run->client);
}

static void take_hold(struct run *run)
{
    struct broker_call *call = &create_exchange(run, NULL)->request.call;

    broker_call_add(call, FEED_ITEM__KIND__HOLD, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));
    for (struct batch_call *step = run->steps; step != run->piece.end; step = step->next) {
        for (size_t i = 0; step->op_count > 0 && i < step->announced_count; i++) {
            broker_call_add(call, FEED_ITEM__KIND__COUNT_RECEIVERS, step->announced[i]->kind,
                            step->announced[i]->channel);
        }
    }
    call->callback = on_held;
    broker_client_submit(&pubsub_of(run)->broker, call);
    arena_release(call->arena);
}

static bool publishes(const struct run *run)
{
    for (const struct batch_call *step = run->steps; step != run->piece.end; step = step->next) {
        if (step_needs_pubsub(step) && (step->call.command->flags & COMMAND_PUBLISHES)) {
            return true;
        }
    }
    return run->announcements > 0;
}

bool pubsub_piece_start(struct run *run)
{
    struct pubsub *pubsub = pubsub_of(run);
    bool has_ops = run->piece.fanout.op_count > 0;

    if (pubsub->cluster == NULL || cluster_view_map(pubsub->cluster) == NULL) {
        run->piece.error = ERROR_NOT_JOINED;
    } else if (broker_client_is_full(&pubsub->broker) && publishes(run)) {
        run->piece.error = ERROR_TOO_MANY_MESSAGES;
    } else if (has_ops && publishes(run)) {
        take_hold(run);
        return true;
    }
    return run->piece.error == NULL && !has_ops && start_exchange(run, NULL, NULL);
}

static void note_channels(struct run *run, const Failure *failure)
{
    struct batch_call *step = piece_find_failed(&run->piece, failure);

    for (size_t i = 0; i < failure->n_channels; i++) {
        ARENA_APPEND(run->arena, step->announced, step->announced_count,
                     message_copy(failure->channels[i], run->arena));
    }
    run->announcements++;
}

bool pubsub_piece_take_reply(struct run *run, Reply *reply, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__DONE && !run->piece.walks &&
        (run->piece.needs_pubsub || run->hold != 0) && start_exchange(run, reply, arena)) {
        piece_note_done(&run->piece, run->client, reply);
        return true;
    }

    end_hold(run, reply->status == REPLY__STATUS__UNKNOWN ? FEED_ITEM__KIND__ABANDON
                                                          : FEED_ITEM__KIND__RELEASE);

    /* A pipeline is cut first, as for any failure, so that its other commands need no broker. */
    if (reply->status == REPLY__STATUS__FAILED && run->piece.call_count == 1 &&
        reply->failure->reason == FAILURE__REASON__UNANNOUNCED &&
        run->announcements < ANNOUNCEMENTS_MAX) {
        note_channels(run, reply->failure);
        run->callback(run->client);
        return true;
    }
    return false;
}
