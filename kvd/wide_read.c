/* Reads several shards at one instant. */
#include "kvd/wide_read.h"

enum {
    OPTIMISTIC_TRIES = 2
};

struct wide_read {
    struct rpc_table *rpcs;
    struct host *host;
    struct rpc *model;
    struct split *split;
    struct arena *arena;
    uint32_t tries;

    /* The round under way. */
    struct arena *round_arena;
    struct rpc *round;
    size_t awaited;
    bool changed;
    Reply *setback; /* the first reply that ends the read */
};

static void read_all(struct wide_read *self);

static void start_round(struct wide_read *self, rpc_callback *callback)
{
    arena_release(self->round_arena);
    self->round_arena = arena_create();
    self->round = arena_allocate(self->round_arena, self->split->count * sizeof(*self->round));
    self->awaited = self->split->count;
    self->changed = false;

    for (size_t i = 0; i < self->split->count; i++) {
        const struct split_part *part = &self->split->parts[i];
        self->round[i] = (struct rpc){
            .request = self->model->request,
            .shard = part->shard,
            .leader_only = self->model->request.read != REQUEST__READ__STALE,
            .size_bytes = self->model->size_bytes / self->split->count,
            .deadline_us = self->model->deadline_us,
            .trace = self->model->trace,
            .callback = callback,
            .context = self,
        };
        self->round[i].request.ops = part->ops;
        self->round[i].request.n_ops = part->op_count;
    }
}

static void finish(struct wide_read *self)
{
    Reply *reply = self->setback;

    if (reply == NULL) {
        reply = message_create(&reply__descriptor, self->arena);
        reply->status = REPLY__STATUS__DONE;
        reply->results = split_join(self->split, self->arena);
        reply->n_results = self->split->op_count;
    }
    self->model->callback(self->model, reply, self->arena);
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
        self->changed = true;
    } else if (reply->status != REPLY__STATUS__DONE) {
        note_setback(self, (size_t)(rpc - self->round), reply);
    }
    if (--self->awaited > 0) {
        return;
    }

    if (self->changed && self->setback == NULL) {
        read_all(self);
    } else {
        finish(self);
    }
}

static Op **checks_for(const struct split_part *part, struct arena *arena)
{
    Op **checks = arena_allocate(arena, part->op_count * sizeof(*checks));

    for (size_t i = 0; i < part->op_count; i++) {
        checks[i] = message_create(&op__descriptor, arena);
        checks[i]->kind = OP__KIND__CHECK_UNCHANGED;
        checks[i]->key = part->ops[i]->key;
        checks[i]->version = part->results[i]->stamp;
    }
    return checks;
}

static void check_all(struct wide_read *self)
{
    start_round(self, on_checked);
    for (size_t i = 0; i < self->split->count; i++) {
        self->round[i].request.ops = checks_for(&self->split->parts[i], self->round_arena);
        rpc_start(self->rpcs, &self->round[i]);
    }
}

static void note_overflow(struct wide_read *self, size_t position)
{
    Failure failure = FAILURE__INIT;
    Reply reply = REPLY__INIT;

    failure.reason = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    reply.status = REPLY__STATUS__FAILED;
    reply.failure = &failure;
    note_setback(self, position, &reply);
}

/* A condition that fails needs no second round: it was false at an instant within the request. */
static void on_read(struct rpc *rpc, Reply *reply, struct arena *arena)
{
    struct wide_read *self = rpc->context;
    const Request *request = &self->model->request;
    size_t position = (size_t)(rpc - self->round);

    if (reply->status != REPLY__STATUS__DONE) {
        note_setback(self, position, reply);
    } else if (split_set_results(self->split, position, reply->results, reply->n_results, arena) &&
               self->split->overflowed) {
        note_overflow(self, position);
    }
    if (--self->awaited > 0) {
        return;
    }

    if (self->setback != NULL || request->reserve || request->read == REQUEST__READ__STALE) {
        finish(self);
    } else {
        check_all(self);
    }
}

static void read_all(struct wide_read *self)
{
    bool reserves = self->model->request.reserve || self->tries++ >= OPTIMISTIC_TRIES;

    self->host->counters[COUNTER_READ_RESERVATIONS] += reserves;
    split_release(self->split);
    start_round(self, on_read);
    for (size_t i = 0; i < self->split->count; i++) {
        self->round[i].request.reserve = reserves;
        rpc_start(self->rpcs, &self->round[i]);
    }
}

struct wide_read *wide_read_start(struct rpc_table *rpcs, struct host *host, struct rpc *model,
                                  struct split *split, struct arena *arena)
{
    struct wide_read *self = arena_allocate(arena, sizeof(*self));

    *self = (struct wide_read){
        .rpcs = rpcs,
        .host = host,
        .model = model,
        .split = split,
        .arena = arena,
    };
    read_all(self);
    return self;
}

void wide_read_release(struct wide_read *self)
{
    arena_release(self->round_arena);
}
