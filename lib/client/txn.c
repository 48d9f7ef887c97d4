/* A transaction: building its list of operations, and reading its outcome. */
#include "client/txn.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "client/client.h"
#include "client/reply_check.h"
#include "client/reply_tree.h"
#include "client/token.h"
#include "command/args.h"
#include "command/op.h"

_Static_assert(RV_KEY_MAX_BYTES == KEY_MAX_BYTES && RV_VALUE_MAX_BYTES == VALUE_MAX_BYTES &&
                   RV_TXN_MAX_BYTES == TRANSACTION_MAX_BYTES &&
                   RV_TXN_MAX_OPS == TRANSACTION_MAX_OPS,
               "ringvote.h states the limits");
_Static_assert((int)RV_FAILURE_NEWER_RECORD == (int)FAILURE__REASON__UNKNOWN_RECORD &&
                   (int)RV_READ_STALE == (int)REQUEST__READ__STALE,
               "ringvote.h numbers these as the protocol does");

struct outcome {
    enum rv_status status;
    struct arena *arena;
    const char *message;
    const Reply *reply;        /* NULL if it did not run */
    struct rv_result *results; /* if RV_OK */
    struct rv_trace_event *trace;
    const char *token; /* if RV_UNKNOWN */
};

struct rv_txn {
    struct arena *arena; /* holds this struct and the operations */
    Op **ops;
    size_t op_count;

    char *token;          /* the user's, or NULL */
    char *doubtful_token; /* of an earlier run whose outcome is still unknown, or NULL */
    enum rv_read read;
    uint32_t timeout_ms;
    bool trace;

    struct flight *flight;
    struct outcome outcome;
};

struct rv_bytes rv_text(const char *text)
{
    return bytes_to_public(bytes_of_text(text));
}

struct rv_txn *rv_txn_create(void)
{
    struct arena *arena = arena_create();
    struct rv_txn *self = arena_zeroed(arena, 1, sizeof(*self));

    self->arena = arena;
    self->outcome = (struct outcome){.status = RV_PENDING, .message = ""};
    return self;
}

void rv_txn_destroy(struct rv_txn *txn)
{
    if (txn == NULL) {
        return;
    }
    if (txn->flight != NULL) {
        flight_abandon(txn->flight);
    }

    free(txn->token);
    free(txn->doubtful_token);
    arena_release(txn->outcome.arena);
    arena_release(txn->arena);
}

/* `text` may be NULL, or the very text that is replaced. */
static void replace_text(char **place, const char *text)
{
    char *copy = text != NULL ? memory_copy_text(text) : NULL;

    free(*place);
    *place = copy;
}

Op *txn_append(struct rv_txn *self, Op__Kind kind, Bytes key, Bytes value)
{
    Op *op = message_create(&op__descriptor, self->arena);

    INVARIANT(self->flight == NULL);
    op->kind = kind;
    op->key = arena_copy_bytes(self->arena, key);
    op->value = arena_copy_bytes(self->arena, value);
    if (kind == OP__KIND__PUT || kind == OP__KIND__APPEND || kind == OP__KIND__CHECK_VALUE) {
        op->checksum = checksum_of(value);
    }

    replace_text(&self->doubtful_token, NULL);
    ARENA_APPEND(self->arena, self->ops, self->op_count, op);
    return op;
}

static Op *append_on_key(struct rv_txn *self, Op__Kind kind, struct rv_bytes key)
{
    return txn_append(self, kind, bytes_from_public(key), bytes_of(NULL, 0));
}

size_t rv_txn_get(struct rv_txn *txn, struct rv_bytes key)
{
    append_on_key(txn, OP__KIND__GET, key);
    return txn->op_count - 1;
}

size_t rv_txn_del(struct rv_txn *txn, struct rv_bytes key)
{
    append_on_key(txn, OP__KIND__DEL, key);
    return txn->op_count - 1;
}

size_t rv_txn_put(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value, int64_t ttl_ms)
{
    Op *op = txn_append(txn, OP__KIND__PUT, bytes_from_public(key), bytes_from_public(value));

    op->expiry_ms = ttl_ms;
    return txn->op_count - 1;
}

size_t rv_txn_append(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value)
{
    txn_append(txn, OP__KIND__APPEND, bytes_from_public(key), bytes_from_public(value));
    return txn->op_count - 1;
}

size_t rv_txn_expire(struct rv_txn *txn, struct rv_bytes key, int64_t ttl_ms)
{
    append_on_key(txn, OP__KIND__EXPIRE, key)->expiry_ms = ttl_ms;
    return txn->op_count - 1;
}

size_t rv_txn_add(struct rv_txn *txn, struct rv_bytes key, int64_t delta, int64_t min, int64_t max)
{
    Op *op = append_on_key(txn, OP__KIND__ADD, key);

    op->number = delta;
    if (min != INT64_MIN) {
        op->flags |= OP__FLAG__HAS_MIN;
        op->min = min;
    }
    if (max != INT64_MAX) {
        op->flags |= OP__FLAG__HAS_MAX;
        op->max = max;
    }
    return txn->op_count - 1;
}

size_t rv_txn_check_value(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value)
{
    txn_append(txn, OP__KIND__CHECK_VALUE, bytes_from_public(key), bytes_from_public(value));
    return txn->op_count - 1;
}

size_t rv_txn_check_version(struct rv_txn *txn, struct rv_bytes key, uint64_t version)
{
    append_on_key(txn, OP__KIND__CHECK_VERSION, key)->version = version;
    return txn->op_count - 1;
}

size_t rv_txn_check_exists(struct rv_txn *txn, struct rv_bytes key)
{
    append_on_key(txn, OP__KIND__CHECK_EXISTS, key);
    return txn->op_count - 1;
}

size_t rv_txn_check_absent(struct rv_txn *txn, struct rv_bytes key)
{
    append_on_key(txn, OP__KIND__CHECK_ABSENT, key);
    return txn->op_count - 1;
}

/* The first argument is usually a key, so the call goes to that one's leader. */
size_t rv_txn_call(struct rv_txn *txn, const struct rv_bytes *words, size_t count)
{
    struct args args = {arena_allocate(txn->arena, count * sizeof(Bytes)), count};
    Op *op = append_on_key(txn, OP__KIND__CALL,
                           count > 1 && words[1].size <= KEY_MAX_BYTES ? words[1] : rv_text(""));

    for (size_t i = 0; i < count; i++) {
        args.at[i] = bytes_from_public(words[i]);
    }
    op->value = args_pack(args, txn->arena);
    op->checksum = checksum_of(op->value);
    return txn->op_count - 1;
}

void rv_txn_set_token(struct rv_txn *txn, const char *token)
{
    replace_text(&txn->token, token);
    if (txn->doubtful_token != NULL &&
        (token == NULL || strcmp(txn->token, txn->doubtful_token) != 0)) {
        replace_text(&txn->doubtful_token, NULL);
    }
}

void rv_txn_set_read(struct rv_txn *txn, enum rv_read read)
{
    txn->read = read;
}

void rv_txn_set_timeout(struct rv_txn *txn, uint32_t timeout_ms)
{
    txn->timeout_ms = timeout_ms;
}

void rv_txn_set_trace(struct rv_txn *txn, bool trace)
{
    txn->trace = trace;
}

size_t txn_size(const struct rv_txn *self)
{
    return arena_size(self->arena);
}

struct flight *txn_flight(const struct rv_txn *self)
{
    return self->flight;
}

void txn_set_flight(struct rv_txn *self, struct flight *flight)
{
    self->flight = flight;
}

bool txn_has_empty_token(const struct rv_txn *self)
{
    return self->token != NULL && self->token[0] == '\0';
}

static void set_outcome(struct rv_txn *self, struct outcome outcome)
{
    arena_release(self->outcome.arena);
    self->outcome = outcome;
}

/* Only kvd knows whether a call does. */
static bool surely_writes(const struct rv_txn *self)
{
    for (size_t i = 0; i < self->op_count; i++) {
        if (op_writes(self->ops[i]) && self->ops[i]->kind != OP__KIND__CALL) {
            return true;
        }
    }
    return false;
}

Request *txn_begin(struct rv_txn *self, uint32_t timeout_ms, struct arena *arena)
{
    Request *request = message_create(&request__descriptor, arena);
    const char *token = self->token != NULL ? self->token : self->doubtful_token;

    arena_depend_on(arena, self->arena);
    request->ops = self->ops;
    request->n_ops = self->op_count;
    request->timeout_ms = self->timeout_ms > 0 ? self->timeout_ms : timeout_ms;
    request->trace = self->trace;
    request->knows_types = true;
    if (!surely_writes(self)) {
        request->read = (Request__Read)self->read;
    }
    if (token != NULL && ops_write(self->ops, self->op_count)) {
        request->id = token_parse(token, arena);
    }

    set_outcome(self, (struct outcome){.status = RV_PENDING, .message = ""});
    return request;
}

static enum rv_status status_of(const Reply *reply)
{
    switch (reply->status) {
    case REPLY__STATUS__DONE:
        return RV_OK;
    case REPLY__STATUS__FAILED:
        return RV_FAILED;
    case REPLY__STATUS__BAD_REQUEST:
        return RV_BAD_REQUEST;
    case REPLY__STATUS__UNAVAILABLE:
        return RV_UNAVAILABLE;
    case REPLY__STATUS__DENIED:
        return RV_DENIED;
    default:
        return RV_UNKNOWN;
    }
}

static const struct rv_reply *tree_of(const Result *result, struct arena *arena)
{
    const struct rv_reply *tree = reply_tree_read(result->value, arena);
    struct rv_reply error = {
        .type = RV_REPLY_ERROR,
        .text = rv_text("ERR the command has run, but this library cannot read its reply"),
    };

    return tree != NULL ? tree : arena_copy(arena, &error, sizeof(error));
}

static struct rv_result *results_of(const Request *request, const Reply *reply, struct arena *arena)
{
    struct rv_result *results = arena_allocate(arena, reply->n_results * sizeof(*results));

    for (size_t i = 0; i < reply->n_results; i++) {
        const Result *result = reply->results[i];
        results[i] = (struct rv_result){
            .key = bytes_to_public(request->ops[i]->key),
            .value = bytes_to_public(result->value),
            .found = result->found,
            .number = result->number,
            .version = result->version,
            .expiry_ms = result->expiry_ms,
            .type = (enum rv_type)result->type,
        };
        if (request->ops[i]->kind == OP__KIND__CALL) {
            results[i] = (struct rv_result){
                .key = rv_text(""), .value = rv_text(""), .reply = tree_of(result, arena)};
        }
    }
    return results;
}

static struct rv_trace_event *trace_of(const Reply *reply, struct arena *arena)
{
    struct rv_trace_event *trace = arena_allocate(arena, reply->n_trace * sizeof(*trace));

    for (size_t i = 0; i < reply->n_trace; i++) {
        const TraceEvent *event = reply->trace[i];
        trace[i] = (struct rv_trace_event){
            .message = event->message,
            .shard = event->shard,
            .from = event->from,
            .to = event->to,
            .elapsed_us = event->elapsed_us,
            .detail = event->detail,
        };
    }
    return trace;
}

void txn_end(struct rv_txn *self, const Request *request, const Reply *reply, struct arena *arena)
{
    struct outcome outcome = {
        .status = status_of(reply),
        .arena = arena_retain(arena),
        .message = reply->message,
        .reply = reply,
        .trace = trace_of(reply, arena),
    };

    if (outcome.status == RV_OK) {
        outcome.results = results_of(request, reply, arena);
    } else if (outcome.status == RV_FAILED) {
        outcome.message = failure_describe(reply->failure, arena);
    }

    /* That a repeat changed nothing leaves the run before it as doubtful as it was. */
    if (self->doubtful_token != NULL && !reply_settles_all_attempts(reply)) {
        outcome.status = RV_UNKNOWN;
    }
    if (outcome.status == RV_UNKNOWN) {
        outcome.token = self->token != NULL ? arena_print(arena, "%s", self->token)
                                            : token_format(request->id, arena);
    }

    replace_text(&self->doubtful_token, outcome.token);
    set_outcome(self, outcome);
}

enum rv_status txn_refuse(struct rv_txn *self, enum rv_status status, const char *message)
{
    struct outcome outcome = {.status = status, .arena = arena_create()};

    outcome.message = arena_print(outcome.arena, "%s", message);
    set_outcome(self, outcome);
    return status;
}

enum rv_status rv_txn_status(const struct rv_txn *txn)
{
    return txn->outcome.status;
}

const char *rv_txn_message(const struct rv_txn *txn)
{
    return txn->outcome.message;
}

const struct rv_result *rv_txn_result(const struct rv_txn *txn, size_t position)
{
    const struct outcome *outcome = &txn->outcome;

    return outcome->status == RV_OK && position < outcome->reply->n_results
               ? &outcome->results[position]
               : NULL;
}

const Result *txn_raw_result(const struct rv_txn *self, size_t position)
{
    INVARIANT(rv_txn_result(self, position) != NULL);
    return self->outcome.reply->results[position];
}

enum rv_failure rv_txn_failure(const struct rv_txn *txn, size_t *position)
{
    if (txn->outcome.status != RV_FAILED || txn->outcome.reply == NULL) {
        return RV_FAILURE_NONE;
    }

    const Failure *failure = txn->outcome.reply->failure;
    if (position != NULL) {
        *position = failure->op;
    }
    return (enum rv_failure)failure->reason;
}

const char *rv_txn_token(const struct rv_txn *txn)
{
    return txn->outcome.token;
}

bool rv_txn_was_applied(const struct rv_txn *txn)
{
    return txn->outcome.reply != NULL && txn->outcome.reply->applied;
}

const struct rv_trace_event *rv_txn_trace(const struct rv_txn *txn, size_t index)
{
    const struct outcome *outcome = &txn->outcome;

    return outcome->reply != NULL && index < outcome->reply->n_trace ? &outcome->trace[index]
                                                                     : NULL;
}
