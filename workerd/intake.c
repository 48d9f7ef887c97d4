/* Checks the messages that are addressed to a shard, and holds some back. */
#include "workerd/intake.h"

#include "base/invariant.h"
#include "command/budgets.h"
#include "command/op.h"
#include "command/split.h"

static const size_t held_max_bytes[LANE_COUNT] = {
    [LANE_SMALL] = 32 * MIB,
    [LANE_BULK] = 2 * TRANSACTION_MAX_BYTES,
};

/* Bulk is more than this part of the largest transaction: 256 KiB. */
enum {
    BULK_PER_TRANSACTION = 256
};

struct held_delivery {
    TAILQ_ENTRY(held_delivery) link;
    struct delivery delivery;
    size_t size_bytes;
    uint64_t drop_at_us;
};

static bool inspect_request(const Request *request, uint32_t shard_count, struct delivery *delivery,
                            struct error *error)
{
    if (!request_validate(request, shard_count, error)) {
        return false;
    }

    delivery->shard = split_shard_of(request->ops[0], shard_count);
    delivery->adds_work = ops_write(request->ops, request->n_ops);
    delivery->op_count = request->n_ops;
    delivery->budget = budgets_sum(request->budgets, request->n_budgets);
    if (!split_is_within(request->ops, request->n_ops, delivery->shard, shard_count)) {
        return error_set(error, "its keys are in several shards");
    }
    return request->age != NULL || error_set(error, "it has no age");
}

static bool inspect_txn(const TxnId *txn, const uint32_t *participants, size_t count,
                        uint32_t shard, uint32_t shard_count, struct error *error)
{
    bool takes_part = false;

    if (txn == NULL || count > shard_count) {
        return error_set(error, "it names no transaction, or too many shards");
    }
    for (size_t i = 0; i < count; i++) {
        if (participants[i] >= shard_count) {
            return error_set(error, "there is no shard %u", participants[i]);
        }
        takes_part |= participants[i] == shard;
    }
    return takes_part || error_set(error, "shard %u is no participant", shard);
}

static bool inspect_part(const Part *part, uint32_t shard, uint32_t shard_count,
                         struct error *error)
{
    if (part->n_ops == 0 || part->request == NULL || part->request->session.len != SESSION_BYTES) {
        return error_set(error, "it has no operations or no request id");
    }
    return ops_validate(part->ops, part->n_ops, shard_count, error) &&
           (split_is_within(part->ops, part->n_ops, shard, shard_count) ||
            error_set(error, "its keys are not all in shard %u", shard));
}

static bool inspect_vote_req(const VoteReq *request, uint32_t shard_count,
                             struct delivery *delivery, struct error *error)
{
    if (!inspect_txn(request->txn, request->participants, request->n_participants, request->shard,
                     shard_count, error)) {
        return false;
    }
    if (request->age == NULL || request->n_parts == 0 ||
        (request->n_parts > 1 && !request->combined)) {
        return error_set(error, "it has no age, or the wrong number of parts");
    }

    for (size_t i = 0; i < request->n_parts; i++) {
        const Part *part = request->parts[i];
        if (!inspect_part(part, request->shard, shard_count, error)) {
            return false;
        }
        delivery->op_count += part->n_ops;
        cost_add(&delivery->budget, budgets_sum(part->budget, part->n_budget));
    }
    return true;
}

static bool inspect_message(const struct envelope *envelope, uint32_t shard_count,
                            struct delivery *delivery, struct error *error)
{
    const VoteReq *vote_req = envelope->body;
    const TxnNote *note = envelope->body;
    const Forget *forget = envelope->body;

    *delivery = (struct delivery){.envelope = *envelope};
    switch (envelope->type) {
    case MESSAGE_REQUEST:
        return inspect_request(envelope->body, shard_count, delivery, error);
    case MESSAGE_VOTE_REQ:
        delivery->shard = vote_req->shard;
        delivery->adds_work = true;
        return inspect_vote_req(vote_req, shard_count, delivery, error);
    case MESSAGE_FORGET:
        delivery->shard = forget->shard;
        return forget->shard < shard_count || error_set(error, "there is no such shard");
    case MESSAGE_GLOBAL_COMMIT:
        delivery->shard = note->shard;
        return inspect_txn(note->txn, &note->shard, 1, note->shard, shard_count, error);
    default:
        delivery->shard = note->shard;
        return inspect_txn(note->txn, note->participants, note->n_participants, note->shard,
                           shard_count, error);
    }
}

static bool is_bulk_work(Op *const *ops, struct cost budget, uint64_t bulk_bytes)
{
    return cost_bytes(budget) > bulk_bytes || budget.of[COST_WORK] > BUDGET_SMALL_WORK ||
           op_is_on_whole_shard(ops[0]);
}

/* The budgets of a combined transaction are mostly slack, so each part is judged by itself. */
static bool is_bulk(const struct delivery *delivery, uint64_t bulk_bytes)
{
    const struct envelope *envelope = &delivery->envelope;
    const VoteReq *vote_req = envelope->body;

    if (envelope->type == MESSAGE_REQUEST) {
        return is_bulk_work(((const Request *)envelope->body)->ops, delivery->budget, bulk_bytes) ||
               envelope->size_bytes > bulk_bytes;
    }
    for (size_t i = 0; envelope->type == MESSAGE_VOTE_REQ && i < vote_req->n_parts; i++) {
        const Part *part = vote_req->parts[i];
        if (is_bulk_work(part->ops, budgets_sum(part->budget, part->n_budget), bulk_bytes) ||
            envelope->size_bytes > bulk_bytes) {
            return true;
        }
    }
    return false;
}

bool intake_inspect(const struct envelope *envelope, uint32_t shard_count,
                    const struct settings *settings, struct delivery *delivery, struct error *error)
{
    if (!inspect_message(envelope, shard_count, delivery, error)) {
        return false;
    }
    if (is_bulk(delivery, settings->transaction_max_bytes / BULK_PER_TRANSACTION)) {
        delivery->lane = LANE_BULK;
    }
    return true;
}

void intake_init(struct intake *self)
{
    *self = (struct intake){0};
    TAILQ_INIT(&self->held[LANE_SMALL]);
    TAILQ_INIT(&self->held[LANE_BULK]);
}

void intake_release(struct intake *self)
{
    intake_expire(self, NEVER);
    table_release(&self->by_call);
}

static uint64_t call_of(const struct envelope *request)
{
    return ((const Request *)request->body)->call;
}

bool intake_holds_copy(const struct intake *self, const struct envelope *envelope)
{
    if (envelope->type != MESSAGE_REQUEST) {
        return false;
    }

    const struct held_delivery *held = table_get(&self->by_call, call_of(envelope));
    return held != NULL && held->delivery.envelope.from == envelope->from;
}

bool intake_holds_any(const struct intake *self, enum lane lane)
{
    return !TAILQ_EMPTY(&self->held[lane]);
}

void intake_hold(struct intake *self, const struct delivery *delivery, uint64_t now_us)
{
    struct arena *arena = delivery->envelope.arena;

    if (self->held_bytes[delivery->lane] >= held_max_bytes[delivery->lane]) {
        return;
    }

    struct held_delivery *held = arena_allocate(arena_retain(arena), sizeof(*held));
    *held = (struct held_delivery){
        .delivery = *delivery,
        .size_bytes = arena_size(arena),
        .drop_at_us = now_us + QUEUED_MAX_MS * MILLISECOND_US,
    };
    self->held_bytes[delivery->lane] += held->size_bytes;
    self->awaiting_link_count += delivery->awaits_link;
    TAILQ_INSERT_TAIL(&self->held[delivery->lane], held, link);
    if (delivery->envelope.type == MESSAGE_REQUEST) {
        table_put(&self->by_call, call_of(&delivery->envelope), held);
    }
}

static void let_go(struct intake *self, struct held_delivery *held)
{
    const struct envelope *envelope = &held->delivery.envelope;
    enum lane lane = held->delivery.lane;

    if (envelope->type == MESSAGE_REQUEST) {
        table_remove(&self->by_call, call_of(envelope));
    }
    INVARIANT(self->held_bytes[lane] >= held->size_bytes &&
              self->awaiting_link_count >= held->delivery.awaits_link);
    TAILQ_REMOVE(&self->held[lane], held, link);
    self->held_bytes[lane] -= held->size_bytes;
    self->awaiting_link_count -= held->delivery.awaits_link;
    arena_release(envelope->arena);
}

void intake_expire(struct intake *self, uint64_t now_us)
{
    struct held_delivery *oldest;

    for (int lane = 0; lane < LANE_COUNT; lane++) {
        while ((oldest = TAILQ_FIRST(&self->held[lane])) != NULL && oldest->drop_at_us <= now_us) {
            let_go(self, oldest);
        }
    }
}

void intake_offer(struct intake *self, enum lane lane,
                  bool (*take)(void *context, const struct delivery *delivery), void *context)
{
    for (struct held_delivery *held = TAILQ_FIRST(&self->held[lane]), *next; held != NULL;
         held = next) {
        next = TAILQ_NEXT(held, link);
        if (take(context, &held->delivery)) {
            let_go(self, held);
        }
    }
}
