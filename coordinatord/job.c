/* One request at a coordinator. */
#include "coordinatord/job.h"

#include "command/budgets.h"
#include "command/op.h"

/* A shard that never stops expiring the request's keys must not starve it. */
enum {
    LATE_ATTEMPTS_MAX = 4
};

struct job *job_create(const struct envelope *envelope, const struct cluster_view *cluster,
                       uint64_t now_us)
{
    struct arena *arena = arena_retain(envelope->arena);
    Request *request = envelope->body;
    struct job *self = arena_allocate(arena, sizeof(*self));
    uint32_t shard_count = (uint32_t)cluster_view_map(cluster)->n_shards;
    struct cost budget = budgets_sum(request->budgets, request->n_budgets);

    *self = (struct job){
        .entry = queue_entry_for(request->ops, request->n_ops, arena),
        .arena = arena,
        .from = envelope->from,
        .request = request,
        .fingerprint = request_fingerprint(request),
        .deadline_us = now_us + min_u64(request->timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US,
        .held_bytes = arena_size(arena),
        .expected_work = budget.of[COST_WORK] > BUDGET_SMALL_WORK ? budget.of[COST_WORK] : 0,
        .split = split_ops(request->ops, request->n_ops, shard_count, arena),
        .trace = {.cluster = cluster, .arena = arena, .started_us = now_us},
        .patience_times = 1,
    };
    self->entry.size_bytes = max_u64(self->held_bytes, cost_bytes(budget));
    self->entry.is_solo = request->trace || request->time_ms != 0;
    self->costs = arena_allocate(arena, self->split.count * sizeof(*self->costs));
    self->is_saved = arena_zeroed(arena, self->split.count, sizeof(*self->is_saved));
    return self;
}

void job_destroy(struct job *self)
{
    split_release(&self->split);
    arena_release(self->arena);
}

void job_begin_attempt(struct job *self)
{
    for (size_t i = 0; i < self->split.count; i++) {
        self->costs[i] = (struct cost){{0}};
        if (!self->is_saved[i]) {
            split_clear_results(&self->split, i);
        }
    }
    self->is_over_budget = false;
    self->lost_a_lock = false;
    self->was_adjusted = false;
}

int64_t job_time_ms(const struct job *self, int64_t now_ms)
{
    if (self->request->time_ms != 0) {
        return self->request->time_ms;
    }
    if (self->late_attempts >= LATE_ATTEMPTS_MAX) {
        return 0;
    }
    return now_ms > self->not_before_ms ? now_ms : self->not_before_ms;
}

static Reply *set_reply(struct job *self, Reply__Status status)
{
    self->reply = arena_allocate(self->arena, sizeof(*self->reply));
    *self->reply = (Reply)REPLY__INIT;
    self->reply->call = self->request->call;
    self->reply->status = status;
    self->reply->hot_key = self->entry.awaited_key_hash;
    return self->reply;
}

static void set_results(struct job *self)
{
    Reply *reply = set_reply(self, REPLY__STATUS__DONE);

    reply->results = split_join(&self->split, self->arena);
    reply->n_results = self->request->n_ops;
    budgets_report(reply, budgets_sum(self->costs->of, self->split.count * COST_KINDS),
                   self->arena);
}

static bool keep_results(struct job *self, size_t position, size_t index,
                         const struct envelope *envelope)
{
    const Vote *vote = envelope->body;

    return index < vote->n_replies &&
           split_set_results(&self->split, position, vote->replies[index]->results,
                             vote->replies[index]->n_results, envelope->arena);
}

/* An earlier attempt committed. Each shard has saved its part of that reply. */
static void note_repeat(struct job *self, size_t position, const struct envelope *envelope)
{
    const Vote *vote = envelope->body;

    if (vote->n_replies > 0 && vote->replies[0]->results_dropped) {
        set_reply(self, REPLY__STATUS__UNKNOWN)->message = APPLIED_TEXT;
        self->reply->applied = true;
        return;
    }
    if (!keep_results(self, position, 0, envelope)) {
        return;
    }
    self->is_saved[position] = true;
    self->is_repeat = true;
    for (size_t i = 0; i < self->split.count; i++) {
        if (!self->is_saved[i]) {
            return;
        }
    }
    set_results(self);
}

static void note_late(struct job *self, const Failure *failure)
{
    self->late_attempts += !self->was_adjusted;
    self->was_adjusted = true;
    self->entry.is_solo |= self->late_attempts >= LATE_ATTEMPTS_MAX;
    if (failure != NULL && failure->time_ms > self->not_before_ms) {
        self->not_before_ms = failure->time_ms;
    }
}

static void note_exclusions(struct job *self, size_t index, const Vote *vote)
{
    for (size_t i = 0; i < vote->n_excluded; i++) {
        self->entry.is_solo |= vote->excluded[i] == index;
    }
}

/* A failure is saved in its shard, so no attempt at this request can commit, earlier or later. */
static void note_no(struct job *self, size_t position, size_t index,
                    const struct envelope *envelope)
{
    const Vote *vote = envelope->body;

    if (vote->reason == VOTE__REASON__FAILED && vote->failure != NULL) {
        set_reply(self, REPLY__STATUS__FAILED)->failure =
            split_failure(&self->split, position, vote->failure, self->arena);
    } else if (vote->reason == VOTE__REASON__SUPERSEDED) {
        set_reply(self, REPLY__STATUS__UNKNOWN)->message = SUPERSEDED_TEXT;
    } else if (vote->reason == VOTE__REASON__REPEATED) {
        note_repeat(self, position, envelope);
    } else if (vote->reason == VOTE__REASON__LATE) {
        note_late(self, vote->failure);
    } else if (vote->reason == VOTE__REASON__EXCLUDED) {
        note_exclusions(self, index, vote);
    }
    self->is_over_budget |= vote->reason == VOTE__REASON__OVER_BUDGET;
}

void job_note_vote(struct job *self, size_t position, size_t index, const struct envelope *vote)
{
    const Vote *body = vote->body;

    if (self->reply != NULL) {
        return;
    }
    if (body->n_replies <= 1) {
        self->costs[position] = cost_at(body->cost, body->n_cost, 0, self->costs[position]);
    }

    if (vote->type == MESSAGE_VOTE_ABORT) {
        note_no(self, position, index, vote);
    } else if (!self->is_saved[position]) {
        keep_results(self, position, index, vote);
    }
}

/* If results were lost, another attempt follows, which the shards answer from their saved replies.
 */
void job_note_commit(struct job *self)
{
    if (split_is_complete(&self->split)) {
        set_results(self);
    }
}

bool job_awaits_votes(const struct job *self)
{
    return self->reply == NULL && (self->is_repeat || self->is_over_budget);
}

/* kvd decides whether the larger budgets fit. */
void job_end_attempt(struct job *self)
{
    if (self->reply == NULL && self->is_over_budget && !self->is_repeat) {
        Reply *reply = set_reply(self, REPLY__STATUS__OVER_BUDGET);
        reply->costs = self->costs->of;
        reply->n_costs = self->split.count * COST_KINDS;
    }
}
