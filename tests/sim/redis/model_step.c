/* The rules around the commands: MULTI, WATCH, the limits, and walks over the shards. */
#include "tests/sim/redis/model_step.h"

#include "base/units.h"

enum {
    /* An argument that is longer than this is no command name, option or number. */
    WORD_MAX_BYTES = 32,

    /* A command may send a sixteenth more than the limit, for its name and options. */
    SENT_SLACK_DIVISOR = 17,
};

/* The most that a transaction sends, writes or returns, by a strict and by a generous count. */
struct size {
    size_t least;
    size_t most;
};

static struct size size_sent(const struct model_step *self)
{
    struct size size = {0};

    for (size_t i = 0; i < self->command_count; i++) {
        for (size_t j = 0; j < self->commands[i].count; j++) {
            size_t length = self->commands[i].at[j].len;

            size.least += length > WORD_MAX_BYTES ? length : 0;
            size.most += length + MODEL_OVERHEAD_BYTES;
        }
    }
    size.least -= size.least / SENT_SLACK_DIVISOR;
    return size;
}

/* Only the last value of each key need count, and not one that merely got another expiry. Of an
 * edit, only the growth need count. After a swap, the states do not tell what was written. */
static struct size size_written(const struct model_txn *txn, const struct model_state *before)
{
    struct size size = {.most = txn->written_bytes_max};

    for (unsigned i = 0; i < MODEL_PLACES && !txn->has_swapped; i++) {
        const struct model_value *was = before->values[i];
        const struct model_value *is = txn->state.values[i];

        if (is != was && is != NULL && (was == NULL || !bytes_equal(was->text, is->text))) {
            size_t kept = is->is_edited && was != NULL ? min_u64(was->text.len, is->text.len) : 0;
            size.least += is->text.len - kept;
        }
    }
    return size;
}

static struct size size_of(const struct model_step *self, const struct model_txn *txn,
                           const struct model_state *before, const struct model_reply *reply)
{
    struct size sent = size_sent(self);
    struct size written = size_written(txn, before);

    for (size_t i = 0; self->has_rival_writer && i < self->command_count; i++) {
        written.most += model_key_count(self->commands[i]) * txn->rules->value_max_bytes;
    }

    /* The keys may count as returned too. */
    size_t returned_most = model_reply_size(reply, (size_t)2 * MODEL_OVERHEAD_BYTES);
    return (struct size){max_u64(max_u64(sent.least, written.least), model_reply_size(reply, 0)),
                         max_u64(max_u64(sent.most, written.most), returned_most)};
}

static struct model_reply run_commands(const struct model_step *self, struct model_txn *txn)
{
    struct model_reply replies = {.type = MODEL_ARRAY};

    if (self->kind != MODEL_STEP_EXEC) {
        return model_run(txn, self->commands[0]);
    }
    for (size_t i = 0; i < self->command_count; i++) {
        struct model_reply reply = model_run(txn, self->commands[i]);
        ARENA_APPEND(txn->arena, replies.items, replies.count, reply);
    }
    return replies;
}

/* Between the two counts, it is right both to refuse and to run. */
static struct model_reply run_within_limits(const struct model_step *self, struct model_txn *txn)
{
    struct model_state before = model_state_copy(&txn->state, txn->arena);
    struct model_reply reply = run_commands(self, txn);
    struct size size = size_of(self, txn, &before, &reply);
    size_t limit = txn->rules->transaction_max_bytes;

    if (size.least > limit || txn->has_hung ||
        ((size.most > limit || txn->met_value_limit) && model_choose(txn))) {
        txn->state = before;
        return (struct model_reply){.type = MODEL_LIMIT_ERROR};
    }
    return reply;
}

/* Looking at a key is what makes it expire, and that counts as a change. */
static bool watched_key_changed(const struct model_step *self, struct model_txn *txn)
{
    uint64_t watched = model_observer(txn, self->observer)->watched;

    for (unsigned place = 0; place < MODEL_PLACES; place++) {
        if ((watched >> place & 1) != 0) {
            txn->database = place / MODEL_KEYS_MAX;
            model_get(txn, txn->rules->keys[place % MODEL_KEYS_MAX]);
        }
    }
    txn->database = self->database;

    struct model_observer watch = model_end_observer(txn, self->observer);
    return watch.is_dirty ||
           (watch.watches_absent_key && self->may_doubt_absent_keys && model_choose(txn));
}

static struct model_reply exec(const struct model_step *self, struct model_txn *txn)
{
    /* One that is past a limit may be refused before its watched keys are looked at. */
    bool was_refused = self->reply != NULL && model_reply_names_limit(self->reply);

    if (self->observer != 0 && watched_key_changed(self, txn) && !was_refused) {
        return (struct model_reply){.type = MODEL_NULL_ARRAY};
    }
    return run_within_limits(self, txn);
}

static struct model_reply watch(const struct model_step *self, struct model_txn *txn)
{
    for (unsigned i = 0; i < txn->rules->key_count; i++) {
        if ((self->keys >> i & 1) != 0) {
            bool is_absent = model_get(txn, txn->rules->keys[i]) == NULL;
            struct model_observer *observer = model_observer(txn, self->observer);

            observer->watched |= UINT64_C(1) << model_place(self->database, i);
            observer->watches_absent_key |= is_absent;
        }
    }
    return model_status("OK");
}

static size_t times_listed(const struct model_reply *keys, Bytes key)
{
    size_t times = 0;

    for (size_t i = 0; i < keys->count; i++) {
        times += keys->items[i].type == MODEL_BULK && bytes_equal(keys->items[i].text, key);
    }
    return times;
}

/* A walk must list each key that was there throughout, and may list one that was there at times.
 * Returns the nearest to its reply that is right. */
static struct model_reply end_walk(const struct model_step *self, struct model_txn *txn)
{
    struct model_observer walk = model_end_observer(txn, self->observer);
    struct model_args args = self->commands[0];
    struct model_reply keys = {.type = MODEL_ARRAY, .unordered = true};
    struct model_reply count = model_integer(0);

    for (unsigned i = 0; i < txn->rules->key_count; i++) {
        Bytes key = txn->rules->keys[i];
        bool may = (walk.seen_present >> i & 1) != 0;
        bool must = (walk.seen_absent >> i & 1) == 0;
        size_t times = times_listed(self->reply, key);

        count.number += must;
        count.number_max += may;
        if (model_args_are(args, "KEYS")) {
            times = model_key_matches(args.at[1], key) && (must || times > 0);
        }
        for (size_t copies = may ? max_u64(times, must && model_args_are(args, "SCAN")) : 0;
             copies > 0; copies--) {
            ARENA_APPEND(txn->arena, keys.items, keys.count, model_bulk(key));
        }
    }
    return model_args_are(args, "DBSIZE") ? count : keys;
}

bool model_step_take(const struct model_step *self, struct model_txn *txn,
                     struct model_reply *expected)
{
    txn->time = self->time;
    txn->database = self->database;
    switch (self->kind) {
    case MODEL_STEP_COMMAND:
        *expected = run_within_limits(self, txn);
        break;
    case MODEL_STEP_EXEC:
        *expected = exec(self, txn);
        break;
    case MODEL_STEP_WATCH:
        *expected = watch(self, txn);
        break;
    case MODEL_STEP_WALK_BEGIN:
        *model_observer(txn, self->observer) = (struct model_observer){
            .id = self->observer, .walks = true, .database = self->database, .time = self->time};
        *expected = *self->reply;
        break;
    default:
        *expected = end_walk(self, txn);
    }
    model_show_walks(txn);

    /* No time fits if it found one key expired, and another with an earlier expiry still there. */
    return txn->time.earliest_ms <= txn->time.latest_ms &&
           (self->reply == NULL || self->kind == MODEL_STEP_WALK_BEGIN ||
            model_reply_matches(expected, self->reply));
}

void model_step_describe(const struct model_step *self, struct buffer *line)
{
    buffer_print(line, "connection %zu: ", self->connection);
    if (self->database != 0) {
        buffer_print(line, "(database %u) ", self->database);
    }
    if (self->kind == MODEL_STEP_EXEC) {
        buffer_print(line, "%sMULTI; ", self->observer != 0 ? "(watching) " : "");
    }
    for (size_t i = 0; i < self->command_count; i++) {
        model_args_describe(self->commands[i], line);
        buffer_print(line, "%s", self->kind == MODEL_STEP_EXEC ? "; " : "");
    }
    buffer_print(line, "%s -> ", self->kind == MODEL_STEP_EXEC ? "EXEC" : "");
    if (self->kind == MODEL_STEP_WALK_BEGIN || self->reply == NULL) {
        buffer_print(line, "%s", self->reply == NULL ? "(outcome unknown)" : "(begins)");
    } else {
        model_reply_describe(self->reply, line);
    }
}
