/* The steps that a request within one shard and a transaction's vote share. */
#include "shard/executor.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/table.h"
#include "command/evaluate.h"
#include "command/key_events.h"
#include "command/op.h"
#include "shard/saved_replies.h"
#include "types/kv_events.h"

/* A daemon's estimate of the cluster's time lags by the delay of its links. A time from elsewhere
 * that is further off than this comes from a wrong clock: one ahead is not used, since keys would
 * expire early, and one behind is refused. */
enum {
    AHEAD_MAX_MS = 1000,
    BEHIND_MAX_MS = 15 * 1000,
};

static SavedReply *reply_for(const Part *part, struct evaluation evaluation, struct arena *arena)
{
    SavedReply *reply = arena_allocate(arena, sizeof(*reply));

    *reply = (SavedReply)SAVED_REPLY__INIT;
    reply->sequence = part->request != NULL ? part->request->sequence : 0;
    reply->fingerprint = part->fingerprint;
    reply->failure = evaluation.failure;
    if (evaluation.failure == NULL) {
        reply->results = evaluation.results;
        reply->n_results = part->n_ops;
    }
    return reply;
}

static void exclude(struct execution *self, size_t position, struct execution_result *result)
{
    ARENA_APPEND(self->arena, result->excluded, result->excluded_count, (uint32_t)position);
}

/* Each part's id is locked, but locks do not keep one transaction from itself. */
static enum execution_status exclude_repeats(struct execution *self,
                                             struct execution_result *result)
{
    struct table sessions = {0};

    for (size_t i = 0; i < self->part_count; i++) {
        const RequestId *id = self->parts[i]->request;
        uint64_t session_hash = hash_bytes(id->session, 0);

        if (table_get(&sessions, session_hash) != NULL ||
            saved_replies_sequence(self->leader, id->session) >= id->sequence) {
            exclude(self, i, result);
        }
        table_put(&sessions, session_hash, self);
    }
    table_release(&sessions);
    return result->excluded_count > 0 ? EXECUTION_EXCLUDED : EXECUTION_EVALUATED;
}

static enum execution_status find_repeat(struct execution *self, struct execution_result *result)
{
    const Part *part = self->parts[0];
    const RequestId *id = part->request;
    SavedReply *saved = id != NULL ? saved_replies_find(self->leader, id, self->arena) : NULL;

    if (saved == NULL) {
        return EXECUTION_EVALUATED;
    }
    if (saved->sequence > id->sequence) {
        return EXECUTION_SUPERSEDED;
    }

    /* The fingerprint is no secret, and a client can choose operations that collide. */
    bool fits = saved->failure != NULL || saved->results_dropped ||
                saved->n_results == part->n_ops || part->ops[0]->kind == OP__KIND__FAIL;
    if (saved->fingerprint != part->fingerprint || !fits) {
        saved->n_results = 0;
        saved->results_dropped = false;
        saved->failure = failure_create(FAILURE__REASON__TOKEN_REUSED, 0, self->arena);
    }
    shard_leader_host(self->leader)->counters[COUNTER_SAVED_REPLIES_USED]++;
    result->replies[0] = saved;
    return EXECUTION_REPEATED;
}

static void make_lock_set(struct execution *self)
{
    if (!self->has_lock_set) {
        self->lock.set = lock_set_for_parts(self->parts, self->part_count, self->arena);
        self->has_lock_set = true;
    }
}

static enum execution_status pass_locks(struct execution *self)
{
    struct locks *locks = shard_leader_locks(self->leader);

    if (locks_are_idle(locks) && !self->lock.holds && !self->needs_lock_set) {
        return EXECUTION_EVALUATED;
    }

    make_lock_set(self);
    switch (locks_judge(locks, &self->lock)) {
    case LOCK_WAIT:
        shard_leader_host(self->leader)->counters[COUNTER_LOCK_WAITS] +=
            locks_wait(locks, &self->lock);
        return EXECUTION_WAITING;
    case LOCK_DIE:
        return EXECUTION_MUST_DIE;
    default:
        return EXECUTION_EVALUATED;
    }
}

static bool has_op(const struct execution *self, bool (*test)(const Op *op))
{
    for (size_t i = 0; i < self->part_count; i++) {
        for (size_t j = 0; j < self->parts[i]->n_ops; j++) {
            if (test(self->parts[i]->ops[j])) {
                return true;
            }
        }
    }
    return false;
}

static bool shows_version(const Op *op)
{
    return op->kind != OP__KIND__COMMAND && op->kind != OP__KIND__CHECK_UNCHANGED;
}

/* Whether the shard has deleted a key that the transaction, at its time, should still have seen. */
static bool is_late(const struct execution *self, const struct kv_txn *txn, int64_t own_ms)
{
    const struct recent_changes *recent = shard_leader_recent_changes(self->leader);
    int64_t time_ms = kv_now_ms(txn);

    if (time_ms >= own_ms || recent->expired_ms <= time_ms || recent->expired_ms > own_ms) {
        return time_ms < own_ms - BEHIND_MAX_MS;
    }
    for (size_t i = 0; i < txn->key_count; i++) {
        if (recent_changes_may_have_expired(recent, txn->keys[i]->row_key, time_ms)) {
            return true;
        }
    }
    return time_ms < own_ms - BEHIND_MAX_MS || has_op(self, op_is_on_whole_shard);
}

/* Runs the parts in order. Once one has failed, the rest run only to see which others would. */
static void run_parts(struct execution *self, struct kv_txn *txn, struct execution_result *result)
{
    struct cost limit = shard_leader_limit(self->leader);

    for (size_t i = 0; i < self->part_count; i++) {
        const Part *part = self->parts[i];

        txn->budget = cost_at(part->budget, part->n_budget, 0, limit);
        txn->cost = (struct cost){{0}};
        txn->trouble = FAILURE__REASON__NONE;
        txn->source.version += i > 0 && result->skipped_entries > 0;

        result->replies[i] = reply_for(part, evaluate(txn, part->ops, part->n_ops), self->arena);
        cost_add(&result->cost, txn->cost);
        if (result->replies[i]->failure != NULL) {
            exclude(self, i, result);
        }
    }
}

static void fail_all(struct execution *self, Failure *failure, struct execution_result *result)
{
    result->excluded_count = 0;
    for (size_t i = 0; i < self->part_count; i++) {
        result->replies[i] =
            reply_for(self->parts[i], (struct evaluation){.failure = failure}, self->arena);
        exclude(self, i, result);
    }
}

static const OpNotes *notes_of(const struct execution *self, const struct kv_txn *txn)
{
    if (!shard_leader_has_listeners(self->leader) || !kv_is_sound(txn)) {
        return NULL;
    }

    OpNotes *notes = message_create(&op_notes__descriptor, self->arena);
    if (self->part_count == 1) {
        notes->writer = ops_writer(self->parts[0]->ops, self->parts[0]->n_ops);
    }
    if (txn->events != NULL) {
        notes->events = txn->events->all;
        notes->n_events = txn->events->count;
    }
    return notes;
}

static enum execution_status conclude(struct execution *self, struct kv_txn *txn, int64_t own_ms,
                                      struct execution_result *result)
{
    if (is_late(self, txn, own_ms)) {
        fail_all(self, failure_create(FAILURE__REASON__LATE, 0, self->arena), result);
        result->replies[0]->failure->time_ms = own_ms;
        return EXECUTION_LATE;
    }

    if (result->excluded_count == 0) {
        result->changes = kv_txn_changes(txn);
        result->notes = notes_of(self, txn);
        shard_leader_note_lapsed(self->leader, &result->changes, txn->lapsed_ms);
        if (!kv_is_sound(txn)) {
            fail_all(self, failure_create(txn->trouble, txn->position, self->arena), result);
        }
    }
    if (self->is_combined && result->excluded_count > 0) {
        return EXECUTION_EXCLUDED;
    }
    return self->parts[0]->n_budget > 0 && txn->trouble == FAILURE__REASON__TRANSACTION_TOO_LARGE
               ? EXECUTION_OVER_BUDGET
               : EXECUTION_EVALUATED;
}

/* Leaves in `txn` what it found expired. If that is anything, the status means nothing. */
static enum execution_status evaluate_once(struct execution *self, struct kv_txn *txn,
                                           struct execution_result *result)
{
    const struct replica *replica = shard_leader_replica(self->leader);
    struct view_source rows;
    struct kv_source source = shard_leader_source(self->leader, &rows);
    int64_t own_ms = source.now_ms;

    if (self->time_ms > 0 && self->time_ms <= own_ms + AHEAD_MAX_MS) {
        source.now_ms = self->time_ms;
    }

    /* A count or a scan leaves expired keys out without deleting them, and they must stay gone. */
    if (source.now_ms > own_ms && has_op(self, op_is_on_whole_shard)) {
        shard_leader_advance_time(self->leader, source.now_ms);
    }

    /* A version stands for one value, so parts whose clients see it must not share one. */
    *result = (struct execution_result){.replies = result->replies, .changes = CHANGES__INIT};
    if (self->part_count > 1 && has_op(self, shows_version)) {
        result->skipped_entries = self->part_count - 1;
    }

    kv_txn_begin(txn, &source, (struct cost){{0}}, self->arena);
    run_parts(self, txn, result);
    enum execution_status status = conclude(self, txn, own_ms, result);
    kv_txn_release(txn);

    uint64_t *counters = shard_leader_host(self->leader)->counters;
    bool was_cut_short = txn->trouble == FAILURE__REASON__TRANSACTION_TOO_LARGE;
    counters[COUNTER_RETURNED_BYTES] += was_cut_short ? 0 : result->cost.of[COST_RETURNED];
    counters[COUNTER_EXAMINED_BYTES] +=
        was_cut_short ? min_u64(result->cost.of[COST_WORK], txn->budget.of[COST_WORK])
                      : result->cost.of[COST_WORK];

    result->read_index = has_op(self, op_is_on_whole_shard)
                             ? replica_status(replica)->last_index
                             : max_u64(replica_applied(replica)->index, rows.view.newest_mark);
    return status;
}

static bool finds_keys(const Op *op)
{
    return op->flags & OP__FLAG__FINDS_KEYS;
}

/* Keys that were found on the way need locks too. If it must wait for one, what it has read may be
 * about to change, and the evaluation is thrown away. */
static enum execution_status evaluate_and_lock(struct execution *self, struct kv_txn *txn,
                                               struct execution_result *result)
{
    enum execution_status status = evaluate_once(self, txn, result);

    if (!has_op(self, finds_keys) ||
        (locks_are_idle(shard_leader_locks(self->leader)) && !self->lock.holds)) {
        return status;
    }

    self->has_lock_set = false;
    make_lock_set(self);
    lock_set_add_opened(&self->lock.set, txn, self->arena);

    enum execution_status verdict = pass_locks(self);
    if (verdict != EXECUTION_EVALUATED) {
        txn->expired.n_rows = 0;
        return verdict;
    }
    return status;
}

static enum execution_status evaluate_past_expiries(struct execution *self,
                                                    struct execution_result *result)
{
    struct kv_txn txn;
    enum execution_status status = evaluate_and_lock(self, &txn, result);

    while (txn.expired.n_rows > 0) {
        /* Deleting an expired key is a write, even when a read finds it. */
        make_lock_set(self);
        lock_set_make_exclusive(&self->lock.set, self->arena);
        status = pass_locks(self);
        if (status != EXECUTION_EVALUATED) {
            return status;
        }

        shard_leader_delete_expired(self->leader, &txn);
        status = evaluate_and_lock(self, &txn, result);
    }
    return status;
}

enum execution_status executor_attempt(struct execution *self, struct execution_result *result)
{
    INVARIANT(self->part_count == 1 || (self->part_count > 1 && self->is_combined));
    *result = (struct execution_result){
        .replies = arena_zeroed(self->arena, self->part_count, sizeof(*result->replies)),
        .changes = CHANGES__INIT,
    };

    enum execution_status status =
        self->is_combined ? exclude_repeats(self, result) : find_repeat(self, result);
    if (status == EXECUTION_EVALUATED) {
        status = pass_locks(self);
    }
    return status == EXECUTION_EVALUATED ? evaluate_past_expiries(self, result) : status;
}
