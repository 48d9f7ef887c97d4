/* Reads several shards at one instant. */
#include "kvd/wide_read.h"

#include "command/budgets.h"
#include "command/op.h"

enum {
    OPTIMISTIC_TRIES = 2,
    UNLOCKED_TRIES = 4,
    DRIFT_DIVISOR = 4, /* a leader's clock may run this much faster than ours */
};

struct wide_read {
    struct rpc_table *rpcs;
    struct host *host;
    const struct cluster_view *cluster;
    struct rpc *model;
    struct split *split;
    struct arena *arena;
    bool is_unchecked;
    uint32_t tries;
    int64_t time_ms;       /* of this try; 0 if each shard goes by its own */
    int64_t not_before_ms; /* a shard has found an earlier time too late */
    struct cost *costs;    /* by part */

    /* The round under way. */
    struct arena *round_arena;
    struct rpc *round;
    size_t awaited;
    uint64_t started_us;
    uint64_t unchanged_us; /* the least that a shard has said */
    bool must_start_again;
    bool is_over_budget;
    Reply *setback; /* the first reply that ends the read */
};

static void read_all(struct wide_read *self);

static void start_round(struct wide_read *self, rpc_callback *callback)
{
    arena_release(self->round_arena);
    self->round_arena = arena_create();
    self->round = arena_allocate(self->round_arena, self->split->count * sizeof(*self->round));
    self->awaited = self->split->count;
    self->must_start_again = false;
    self->started_us = self->host->now_us(self->host);
    self->unchanged_us = NEVER;

    for (size_t i = 0; i < self->split->count; i++) {
        self->round[i] = (struct rpc){
            .request = self->model->request,
            .shard = self->split->parts[i].shard,
            .leader_only = self->model->request.read != REQUEST__READ__STALE,
            .size_bytes = self->model->size_bytes / self->split->count,
            .deadline_us = self->model->deadline_us,
            .trace = self->model->trace,
            .callback = callback,
            .context = self,
        };
        self->round[i].request.time_ms = self->time_ms;
    }
}

static Reply *create_reply(struct wide_read *self, Reply__Status status)
{
    Reply *reply = message_create(&reply__descriptor, self->arena);

    reply->status = status;
    return reply;
}

static void finish(struct wide_read *self, Reply *reply)
{
    self->model->callback(self->model, reply, self->arena);
}

static void succeed(struct wide_read *self)
{
    Reply *reply = create_reply(self, REPLY__STATUS__DONE);

    reply->results = split_join(self->split, self->arena);
    reply->n_results = self->split->op_count;
    budgets_report(reply, budgets_sum(self->costs->of, self->split->count * COST_KINDS),
                   self->arena);
    finish(self, reply);
}

/* Returns whether the round has gone well. If not, the read has ended or started again. */
static bool end_round(struct wide_read *self)
{
    if (self->setback != NULL) {
        finish(self, self->setback);
    } else if (self->is_over_budget) {
        Reply *reply = create_reply(self, REPLY__STATUS__OVER_BUDGET);
        reply->costs = self->costs->of;
        reply->n_costs = self->split->count * COST_KINDS;
        finish(self, reply);
    } else if (!self->must_start_again) {
        return true;
    } else if (self->tries >= UNLOCKED_TRIES && rpc_table_have_coordinator(self->rpcs)) {
        finish(self, create_reply(self, REPLY__STATUS__RETRY));
    } else {
        read_all(self);
    }
    return false;
}

static void note_setback(struct wide_read *self, size_t position, const Reply *reply)
{
    if (self->setback != NULL) {
        return;
    }
    self->setback = message_copy(reply, self->arena);
    if (reply->failure != NULL) {
        self->setback->failure = split_failure(self->split, position, reply->failure, self->arena);
    }
}

static void on_checked(struct rpc *rpc, Reply *reply, struct arena *arena)
{
    struct wide_read *self = rpc->context;

    (void)arena;
    if (reply->status == REPLY__STATUS__FAILED) {
        self->must_start_again = true;
    } else if (reply->status != REPLY__STATUS__DONE) {
        note_setback(self, (size_t)(rpc - self->round), reply);
    }
    if (--self->awaited == 0 && end_round(self)) {
        succeed(self);
    }
}

static void add_checks(Request *request, const Op *op, const Result *result, struct arena *arena)
{
    for (size_t i = 0; i < op_key_count(op); i++) {
        Op *check = op_create(OP__KIND__CHECK_UNCHANGED, op_key(op, i), arena);

        check->database = op->database;
        check->version = result->stamp;
        if (op->kind != OP__KIND__COMMAND && !result->found) {
            check->flags = OP__FLAG__IF_ABSENT;
        }
        ARENA_APPEND(arena, request->ops, request->n_ops, check);
    }
}

static void check_all(struct wide_read *self)
{
    start_round(self, on_checked);
    for (size_t i = 0; i < self->split->count; i++) {
        const struct split_part *part = &self->split->parts[i];
        Request *request = &self->round[i].request;

        request->n_ops = 0;
        request->n_budgets = 0;
        request->reserve = false;
        for (size_t j = 0; j < part->op_count; j++) {
            add_checks(request, part->ops[j], part->results[j], self->round_arena);
        }
        rpc_start(self->rpcs, &self->round[i]);
    }
}

static bool is_late(const struct wide_read *self, const Reply *reply)
{
    return reply->status == REPLY__STATUS__FAILED &&
           reply->failure->reason == FAILURE__REASON__LATE && self->model->request.time_ms == 0;
}

/* Each shard was read at some instant of the round. If its keys had stood still by then for longer
 * than the whole round took, all had these values when the round began. Like a lease, this rests on
 * clocks that drift little. A reservation still needs its second round, to end it. */
static bool stood_still(const struct wide_read *self)
{
    uint64_t took_us = self->host->now_us(self->host) - self->started_us;

    return self->model->request.read == REQUEST__READ__STRONG && !self->round->request.reserve &&
           self->unchanged_us > took_us + took_us / DRIFT_DIVISOR;
}

/* A condition that fails needs no second round: it was false at an instant within the request. */
static void on_read(struct rpc *rpc, Reply *reply, struct arena *arena)
{
    struct wide_read *self = rpc->context;
    size_t position = (size_t)(rpc - self->round);

    self->costs[position] = budgets_sum(reply->costs, reply->n_costs);
    self->unchanged_us = min_u64(self->unchanged_us, reply->unchanged_us);
    if (reply->status == REPLY__STATUS__DONE) {
        split_set_results(self->split, position, reply->results, reply->n_results, arena);
    } else if (reply->status == REPLY__STATUS__OVER_BUDGET) {
        self->is_over_budget = true;
    } else if (is_late(self, reply)) {
        self->not_before_ms =
            (int64_t)max_u64((uint64_t)self->not_before_ms, (uint64_t)reply->failure->time_ms);
        self->must_start_again = true;
    } else {
        note_setback(self, position, reply);
    }
    if (--self->awaited > 0 || !end_round(self)) {
        return;
    }

    if (self->is_unchecked || stood_still(self)) {
        succeed(self);
    } else {
        check_all(self);
    }
}

static int64_t choose_time(const struct wide_read *self)
{
    if (self->model->request.time_ms != 0 || self->is_unchecked || self->tries >= UNLOCKED_TRIES) {
        return self->model->request.time_ms;
    }
    return (int64_t)max_u64(cluster_view_time_us(self->cluster) / MILLISECOND_US,
                            (uint64_t)self->not_before_ms);
}

static void read_all(struct wide_read *self)
{
    bool reserves = self->model->request.reserve || self->tries >= OPTIMISTIC_TRIES;

    self->host->counters[COUNTER_READ_RESERVATIONS] += reserves;
    self->time_ms = choose_time(self);
    self->tries++;
    split_release(self->split);
    start_round(self, on_read);
    for (size_t i = 0; i < self->split->count; i++) {
        Request *request = &self->round[i].request;

        request->ops = self->split->parts[i].ops;
        request->n_ops = self->split->parts[i].op_count;
        request->budgets += i * COST_KINDS;
        request->n_budgets = COST_KINDS;
        request->reserve = reserves;
        rpc_start(self->rpcs, &self->round[i]);
    }
}

struct wide_read *wide_read_start(struct rpc_table *rpcs, struct host *host,
                                  const struct cluster_view *cluster, struct rpc *model,
                                  struct split *split, bool is_unchecked, struct arena *arena)
{
    struct wide_read *self = arena_allocate(arena, sizeof(*self));

    *self = (struct wide_read){
        .rpcs = rpcs,
        .host = host,
        .cluster = cluster,
        .model = model,
        .split = split,
        .arena = arena,
        .is_unchecked = is_unchecked || model->request.read == REQUEST__READ__STALE,
        .costs = arena_zeroed(arena, split->count, sizeof(*self->costs)),
    };
    read_all(self);
    return self;
}

void wide_read_release(struct wide_read *self)
{
    arena_release(self->round_arena);
}
