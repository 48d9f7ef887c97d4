/* Follows each connection through MULTI and WATCH, and makes steps of a serial order of it. */
#include "tests/sim/redis/transcript.h"

#include "base/invariant.h"

struct steps {
    const struct transcript *transcript;
    struct model_rules rules;
    struct arena *arena;
    struct model_step **all;
    size_t count;
    size_t last_observer;
    struct buffer *why;
    bool is_wrong;
};

/* What kvd should know of a connection. */
struct connection {
    size_t number;
    const struct model_step *last_step;
    unsigned database; /* the SELECTs within a MULTI must lead back to it */

    size_t watch; /* the id of its observer; 0 if it watches nothing */
    model_key_set watched;
    uint64_t elections_at_watch;
    bool watch_failed;

    bool in_multi;
    struct model_args *queue;
    size_t queue_count;
    const struct model_reply *refusal; /* of the first command that was not queued */
};

enum transcript_outcome transcript_outcome_of(const struct transcript *self,
                                              const struct model_reply *reply)
{
    if (reply == NULL ||
        model_reply_says(reply, "UNKNOWN the command may or may not take effect") ||
        model_reply_says(reply, "UNKNOWN the command took effect")) {
        return TRANSCRIPT_UNKNOWN;
    }
    if (model_reply_says(reply, "UNAVAILABLE nothing was written") ||
        (self->disks_may_fill && model_reply_says(reply, "disk is full; nothing was written"))) {
        return TRANSCRIPT_NOT_APPLIED;
    }
    return TRANSCRIPT_ANSWERED;
}

Bytes transcript_cursor_of(const struct model_reply *reply)
{
    bool is_page = reply != NULL && reply->count == 2 && reply->items[0].type == MODEL_BULK &&
                   reply->items[1].type == MODEL_ARRAY;

    return is_page ? reply->items[0].text : (Bytes){0};
}

static enum transcript_outcome outcome_of(const struct steps *self,
                                          const struct transcript_exchange *exchange)
{
    return transcript_outcome_of(self->transcript, exchange->reply);
}

static void reject(struct steps *self, const struct connection *connection,
                   const struct transcript_exchange *exchange)
{
    if (!self->is_wrong) {
        self->is_wrong = true;
        buffer_print(self->why, "connection %zu: ", connection->number);
        model_args_describe(exchange->args, self->why);
        buffer_print(self->why, " cannot be answered with ");
        model_reply_describe(exchange->reply, self->why);
    }
}

/* For a reply that does not depend on the data. */
static void expect(struct steps *self, const struct connection *connection,
                   const struct transcript_exchange *exchange, struct model_reply expected)
{
    if (exchange->reply != NULL && !model_reply_matches(&expected, exchange->reply)) {
        reject(self, connection, exchange);
    }
}

static struct model_step step_of(struct steps *self, const struct transcript_exchange *exchange,
                                 enum model_step_kind kind)
{
    bool is_answered = outcome_of(self, exchange) == TRANSCRIPT_ANSWERED;
    int64_t error_ms = self->transcript->clock_error_ms;

    return (struct model_step){
        .kind = kind,
        .commands = arena_copy(self->arena, &exchange->args, sizeof(exchange->args)),
        .command_count = 1,
        .reply = is_answered ? exchange->reply : NULL,
        .invoked = exchange->sent.position,
        .completed = is_answered ? exchange->answered.position : UINT64_MAX,
        .time = {exchange->sent.wall_ms - error_ms,
                 is_answered ? exchange->answered.wall_ms + error_ms : MODEL_END_OF_TIME_MS},
    };
}

/* The commands behind one that was answered UNKNOWN go on without it. Those behind one that was not
 * answered at all must not: nobody may see a later command without an earlier one. */
static void add_step(struct steps *self, struct connection *connection,
                     const struct transcript_exchange *exchange, struct model_step step)
{
    bool writes = step.kind == MODEL_STEP_WATCH;

    for (size_t i = 0; i < step.command_count; i++) {
        step.keys |= model_add_keys(&self->rules, step.commands[i]);
        writes |= (model_command_of(step.commands[i])->flags & MODEL_WRITES) != 0;
    }
    if (outcome_of(self, exchange) == TRANSCRIPT_NOT_APPLIED || (step.reply == NULL && !writes)) {
        return;
    }
    step.only_reads = !writes || (step.reply != NULL && (step.reply->type == MODEL_ERROR ||
                                                         step.reply->type == MODEL_NULL_ARRAY));
    step.connection = connection->number;
    step.database = connection->database;
    step.after = connection->last_step;

    struct model_step *copy = arena_copy(self->arena, &step, sizeof(step));
    ARENA_APPEND(self->arena, self->all, self->count, copy);
    if (step.reply != NULL || exchange->reply == NULL) {
        connection->last_step = copy;
    }
}

static void add_walk(struct steps *self, struct connection *connection,
                     const struct transcript_exchange *exchange, struct model_step step)
{
    step.observer = ++self->last_observer;
    step.kind = MODEL_STEP_WALK_BEGIN;
    add_step(self, connection, exchange, step);
    step.kind = MODEL_STEP_WALK_END;
    add_step(self, connection, exchange, step);
}

/* A scan that has come to its end is one walk, whatever connections its pages took. */
static void on_scan(struct steps *self, const struct connection *connection,
                    const struct transcript_exchange *exchange)
{
    Bytes cursor = transcript_cursor_of(exchange->reply);

    if (cursor.len == 0 && outcome_of(self, exchange) == TRANSCRIPT_ANSWERED) {
        reject(self, connection, exchange);
    }
    if (!bytes_equal(cursor, bytes_of_text("0"))) {
        return;
    }

    struct model_step step = step_of(self, exchange, MODEL_STEP_WALK_BEGIN);
    struct model_reply keys = {.type = MODEL_ARRAY};
    for (const struct transcript_exchange *page = exchange; page; page = page->previous_page) {
        for (size_t i = 0; i < page->reply->items[1].count; i++) {
            ARENA_APPEND(self->arena, keys.items, keys.count, page->reply->items[1].items[i]);
        }
        step.invoked = page->sent.position;
        step.time.earliest_ms = page->sent.wall_ms - self->transcript->clock_error_ms;
    }
    step.reply = arena_copy(self->arena, &keys, sizeof(keys));

    /* Its steps are in no order with those of the connection, so they go by another number. */
    struct connection own = {.number = self->transcript->connection_count + self->count + 1};
    add_walk(self, &own, exchange, step);
}

static void on_watch(struct steps *self, struct connection *connection,
                     const struct transcript_exchange *exchange)
{
    struct model_step step = step_of(self, exchange, MODEL_STEP_WATCH);

    if (exchange->reply != NULL && step.reply == NULL) {
        connection->watch_failed = true;
        return;
    }
    if (connection->watch == 0) {
        connection->watch = ++self->last_observer;
        connection->elections_at_watch = exchange->sent.elections;
    }
    connection->watched |= model_add_keys(&self->rules, exchange->args);
    step.observer = connection->watch;
    add_step(self, connection, exchange, step);
}

static void on_exec(struct steps *self, struct connection *connection,
                    const struct transcript_exchange *exchange)
{
    struct model_step step = step_of(self, exchange, MODEL_STEP_EXEC);

    step.commands = connection->queue;
    step.command_count = connection->queue_count;
    step.observer = connection->watch;
    step.keys = connection->watched;
    step.may_doubt_absent_keys =
        step.reply == NULL || exchange->answered.elections != connection->elections_at_watch;

    if (connection->refusal != NULL) {
        expect(self, connection, exchange,
               model_error("EXECABORT Transaction discarded because of previous errors."));
        step.reply = connection->refusal;
        if (exchange->reply != NULL) {
            add_step(self, connection, exchange, step);
        }
    } else if (connection->watch_failed) {
        expect(self, connection, exchange, (struct model_reply){.type = MODEL_NULL_ARRAY});
    } else {
        add_step(self, connection, exchange, step);
    }
}

/* Only a limit is a reason not to queue it. The step of the EXEC checks that it was passed. */
static void on_queued(struct steps *self, struct connection *connection,
                      const struct transcript_exchange *exchange)
{
    INVARIANT(model_command_of(exchange->args)->run != NULL);
    ARENA_APPEND(self->arena, connection->queue, connection->queue_count, exchange->args);
    if (exchange->reply == NULL || !model_reply_names_limit(exchange->reply)) {
        expect(self, connection, exchange, model_status("QUEUED"));
    } else if (connection->refusal == NULL) {
        connection->refusal = exchange->reply;
    }
}

static void follow(struct steps *self, struct connection *connection,
                   const struct transcript_exchange *exchange)
{
    struct model_args args = exchange->args;

    if (model_args_are(args, "EXEC") || model_args_are(args, "DISCARD") ||
        model_args_are(args, "UNWATCH")) {
        if (model_args_are(args, "EXEC")) {
            on_exec(self, connection, exchange);
        } else {
            expect(self, connection, exchange, model_status("OK"));
        }
        *connection = (struct connection){.number = connection->number,
                                          .last_step = connection->last_step,
                                          .database = connection->database};
    } else if (connection->in_multi) {
        on_queued(self, connection, exchange);
    } else if (model_args_are(args, "MULTI")) {
        expect(self, connection, exchange, model_status("OK"));
        connection->in_multi = true;
    } else if (model_args_are(args, "SELECT")) {
        expect(self, connection, exchange, model_status("OK"));
        connection->database = (unsigned)model_integer_at(args, 1);
    } else if (model_args_are(args, "WATCH")) {
        on_watch(self, connection, exchange);
    } else if (model_args_are(args, "SCAN")) {
        on_scan(self, connection, exchange);
    } else if ((model_command_of(args)->flags & MODEL_WALKS) != 0) {
        add_walk(self, connection, exchange, step_of(self, exchange, MODEL_STEP_WALK_BEGIN));
    } else {
        add_step(self, connection, exchange, step_of(self, exchange, MODEL_STEP_COMMAND));
    }
}

/* Only a step that may have been refused needs to know. */
static void find_rival_writer(const struct steps *self, struct model_step *step)
{
    bool may_be_refused = step->reply == NULL || model_reply_names_limit(step->reply);

    for (size_t i = 0; may_be_refused && i < self->count; i++) {
        const struct model_step *other = self->all[i];

        step->has_rival_writer |= other != step && !other->only_reads &&
                                  (other->connection != step->connection || other->reply == NULL) &&
                                  (other->keys & step->keys) != 0 &&
                                  other->invoked < step->completed &&
                                  step->invoked < other->completed;
    }
}

enum serial_order_verdict transcript_check(const struct transcript *self, struct buffer *why)
{
    struct steps steps = {
        .transcript = self, .rules = self->rules, .arena = arena_create(), .why = why};

    for (size_t i = 0; i < self->connection_count; i++) {
        struct connection connection = {.number = i + 1};

        for (size_t j = 0; j < self->connections[i]->count; j++) {
            follow(&steps, &connection, self->connections[i]->exchanges[j]);
        }
    }

    for (size_t i = 0; i < steps.count; i++) {
        find_rival_writer(&steps, steps.all[i]);
    }

    enum serial_order_verdict verdict =
        steps.is_wrong ? SERIAL_ORDER_NONE
                       : serial_order_search(&steps.rules, steps.all, steps.count, why);
    arena_release(steps.arena);
    return verdict;
}
