/* Chooses which of a client's next commands go to the cluster as one request. */
#include "kvd/resp/piece.h"

#include "command/budgets.h"
#include "command/op.h"
#include "command/split.h"
#include "kvd/resp/commands.h"
#include "kvd/resp/permission.h"

enum {
    PIECE_MAX_OPS = 1024,
    PIECE_MAX_DOUBLINGS = 9,

    /* After a failure, so many small pieces pass before they grow. */
    CALM_PIECES = 8,

    /* Names and options are sent too, so arguments may take this much more than the limit. */
    SENT_MARGIN_DIVISOR = 16,
};

/* What a piece that writes returns is replicated with it, so large values are read apart. */
static const struct cost writing_limit = {{2 * MIB, 128 * KIB, 32 * MIB}};
static const struct cost reading_limit = {{0, 4 * MIB, 32 * MIB}};

static bool needs_cluster(const struct batch_call *step)
{
    return step->call.error == NULL && !step->is_queued &&
           (step->call.command->flags & COMMAND_UPDATES);
}

/* A SELECT runs only when its piece is answered, so the calls behind it must foresee it. */
static void choose_database(struct piece *self, struct batch_call *step)
{
    step->call.database = self->database;
    if (step->call.error == NULL && !step->is_queued && !needs_cluster(step)) {
        self->database = database_after(&step->call);
    }
}

static void add_inspections(struct piece *self, const struct call *call)
{
    struct fanout *fanout = &self->fanout;

    for (size_t i = 1; i < call->args.count && !call->client->transaction.open; i++) {
        Op *inspection = op_create(OP__KIND__INSPECT, call->args.at[i], fanout->arena);

        inspection->database = call->database;
        ARENA_APPEND(fanout->arena, fanout->ops, fanout->op_count, inspection);
    }
}

/* Returns the error that keeps the call from the cluster, if that is not the command's own. */
static const char *add_ops(struct piece *self, struct batch_call *step)
{
    struct call *call = &step->call;
    struct host *host = call->client->shared->host;

    if (call->command->flags & COMMAND_FINDS_KEYS) {
        self->fanout.user = caller_user(call->client->caller);
        if (self->fanout.user == NULL) {
            return ERROR_NO_AUTH;
        }
    }
    if (call->command->flags & COMMAND_ALL_KEYS) {
        self->fanout.user = caller_user(call->client->caller);
        self->fanout.random = host->random(host);
        if (self->fanout.user == NULL || self->fanout.shard_count == 0) {
            return self->fanout.user == NULL ? ERROR_NO_AUTH : ERROR_NOT_JOINED;
        }
    }

    if (call->command->flags & COMMAND_WATCHES) {
        add_inspections(self, call);
    } else {
        fanout_add(&self->fanout, call);
    }
    step->op_count = self->fanout.op_count - step->first_op;
    return NULL;
}

static void count_call(struct piece *self, const struct batch_call *step)
{
    unsigned flags = step->call.command->flags;

    self->call_count++;
    self->writes |= (flags & COMMAND_WRITES) != 0;
    self->watches |= (flags & COMMAND_WATCHES) != 0;
}

/* Whether its operations may be in a request with those of other calls. They must not make those
 * wait for a shard that they do not need, or for a conflict on the third route. */
static bool is_sociable(const struct piece *self, const struct batch_call *step)
{
    const struct router *router = step->call.client->shared->router;
    Op *const *ops = self->fanout.ops + step->first_op;
    uint32_t shard_count = self->fanout.shard_count;

    if (shard_count == 0 || (step->call.command->flags & COMMAND_ALL_KEYS)) {
        return false;
    }
    for (size_t i = 0; i < step->op_count; i++) {
        if (!router_has_leader(router, split_shard_of(ops[i], shard_count))) {
            return false;
        }
    }
    return split_is_possible(ops, step->op_count, shard_count);
}

/* Scripts that begin with the same key would wait for each other anyway, as when many jobs are
 * added to a queue. So they go together, even on the third route. */
static bool continues_scripts(const struct piece *self, const struct batch_call *step)
{
    const Op *first = self->fanout.ops[0];
    const Op *op = self->fanout.ops[step->first_op];

    return (first->flags & op->flags & OP__FLAG__RUNS_SCRIPT) && bytes_equal(first->key, op->key) &&
           self->fanout.op_count <= PIECE_MAX_OPS;
}

/* Only a request that just reads gets stamps, and one that writes to several shards needs a
 * coordinator. */
static bool fits_with_others(const struct piece *self, const struct batch_call *step,
                             bool has_coordinator)
{
    const struct fanout *fanout = &self->fanout;
    unsigned flags = step->call.command->flags;

    if (fanout->op_count > PIECE_MAX_OPS || !is_sociable(self, step)) {
        return false;
    }
    if (!self->writes && !(flags & COMMAND_WRITES)) {
        return true;
    }
    return !self->watches && !(flags & COMMAND_WATCHES) &&
           (has_coordinator || split_is_within(fanout->ops, fanout->op_count,
                                               split_shard_of(fanout->ops[0], fanout->shard_count),
                                               fanout->shard_count));
}

static size_t most_calls(const struct resp_client *client)
{
    uint32_t doublings =
        PIECE_MAX_DOUBLINGS - (uint32_t)min_u64(client->caution, PIECE_MAX_DOUBLINGS);

    return (size_t)1 << doublings;
}

static void take_pipeline(struct piece *self, struct resp_client *client, size_t most)
{
    const struct batch_call *first_call = NULL;
    bool has_coordinator = false;
    bool takes_only_scripts = false;

    for (; self->end != NULL; self->end = self->end->next) {
        struct batch_call *step = self->end;

        step->first_op = self->fanout.op_count;
        step->op_count = 0;
        choose_database(self, step);
        if (step_needs_pubsub(step) ? self->call_count > 0
                                    : self->needs_pubsub && needs_cluster(step)) {
            return;
        }
        if (!needs_cluster(step)) {
            self->needs_pubsub |= step_needs_pubsub(step);
            continue;
        }
        takes_only_scripts |= self->call_count == 1 && !is_sociable(self, first_call);
        if (self->call_count == most ||
            (takes_only_scripts && !(step->call.command->flags & COMMAND_RUNS_SCRIPT))) {
            return;
        }

        const char *error = add_ops(self, step);
        step->call.error = error != NULL ? error : step->call.error;
        if (step->op_count == 0) {
            continue;
        }
        if (self->call_count == 1) {
            has_coordinator = router_has_coordinator(client->shared->router);
        }
        if (self->call_count > 0 &&
            !(takes_only_scripts ? continues_scripts(self, step)
                                 : fits_with_others(self, step, has_coordinator))) {
            self->fanout.op_count = step->first_op;
            return;
        }

        count_call(self, step);
        first_call = first_call != NULL ? first_call : step;
        self->walks = (step->call.command->flags & COMMAND_ALL_KEYS) && !self->writes;
    }
}

/* The watches come first, so that they are checked before the transaction's own writes. */
static void take_transaction(struct piece *self, const struct transaction *transaction)
{
    struct fanout *fanout = &self->fanout;

    for (size_t i = 0; i < transaction->watch_count; i++) {
        const struct watch *watch = &transaction->watches[i];
        Op *check = op_create(OP__KIND__CHECK_UNCHANGED, watch->key, fanout->arena);

        check->database = watch->database;
        check->version = watch->stamp;
        check->flags = watch->was_absent ? OP__FLAG__IF_ABSENT : OP__FLAG__NONE;
        ARENA_APPEND(fanout->arena, fanout->ops, fanout->op_count, check);
    }

    for (; self->end != NULL; self->end = self->end->next) {
        self->end->first_op = fanout->op_count;
        self->needs_pubsub |= step_needs_pubsub(self->end);
        choose_database(self, self->end);
        if (needs_cluster(self->end) && self->error == NULL &&
            fanout->op_count <= TRANSACTION_MAX_OPS) {
            self->error = add_ops(self, self->end);
            self->writes |= (self->end->call.command->flags & COMMAND_WRITES) != 0;
        }
    }
    self->call_count = 1;
}

static bool is_too_large(const struct piece *self, const struct resp_client *client)
{
    uint64_t limit_bytes = client->shared->settings->transaction_max_bytes;
    uint64_t sent_bytes = 0;
    size_t key_count = 0;

    for (const struct batch_call *step = self->first; step != self->end; step = step->next) {
        for (size_t i = 1; step->op_count > 0 && i < step->call.args.count; i++) {
            sent_bytes += step->call.args.at[i].len;
        }
    }
    for (size_t i = 0; i < self->fanout.op_count; i++) {
        key_count += max_u64(op_key_count(self->fanout.ops[i]), 1);
    }
    return key_count > TRANSACTION_MAX_OPS ||
           sent_bytes > limit_bytes + limit_bytes / SENT_MARGIN_DIVISOR;
}

static bool is_quicker_apart(const struct piece *self, struct resp_client *client)
{
    const struct fanout *fanout = &self->fanout;

    return self->call_count == 2 && self->writes &&
           router_avoids_hot_key(client->shared->router, fanout->ops, fanout->op_count) &&
           !split_is_within(fanout->ops, fanout->op_count,
                            split_shard_of(fanout->ops[0], fanout->shard_count),
                            fanout->shard_count);
}

struct piece piece_build(struct resp_client *client, struct batch_call *first,
                         const struct transaction *transaction, struct arena *arena)
{
    struct piece self = {
        .fanout = {.arena = arena, .shard_count = router_shard_count(client->shared->router)},
        .first = first,
        .end = first,
        .database = client->database,
    };

    if (transaction != NULL) {
        take_transaction(&self, transaction);
    } else {
        struct piece empty = self;
        take_pipeline(&self, client, most_calls(client));
        if (is_quicker_apart(&self, client)) {
            self = empty;
            take_pipeline(&self, client, 1);
        }
    }
    if (self.error == NULL && is_too_large(&self, client)) {
        self.error = ERROR_TRANSACTION_TOO_LARGE;
    }
    return self;
}

struct cost piece_limit(const struct piece *self, const struct resp_client *client)
{
    struct cost limit = self->writes ? writing_limit : reading_limit;
    struct cost full = cost_limit(client->shared->settings->transaction_max_bytes);

    if (self->call_count <= 1) {
        return (struct cost){{0}};
    }
    for (int kind = 0; kind < COST_KINDS; kind++) {
        limit.of[kind] = min_u64(limit.of[kind], full.of[kind]);
    }
    return limit;
}

struct batch_call *piece_find_failed(const struct piece *self, const Failure *failure)
{
    struct batch_call *step = self->first;

    while (step->next != self->end && step->first_op + step->op_count <= failure->op) {
        step = step->next;
    }
    return step;
}

void piece_note_done(const struct piece *self, struct resp_client *client, const Reply *reply)
{
    struct cost doubled = budgets_sum(reply->costs, reply->n_costs);

    cost_add(&doubled, doubled);
    if (client->caution > 0 && cost_is_within(doubled, writing_limit)) {
        client->caution--;
    }
    client->expected_bytes =
        submission_expect(client->expected_bytes, reply, self->fanout.op_count);
}

void piece_note_failed(struct resp_client *client)
{
    client->shared->host->counters[COUNTER_PIPELINE_CUTS]++;
    client->caution = PIECE_MAX_DOUBLINGS + CALM_PIECES;
}
