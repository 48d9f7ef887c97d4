/* The steps that a request within one shard and a transaction's part share. */
#include "shard/executor.h"

#include "command/op.h"

/* The session's reply, if it is to this request or a later one. One to an earlier request takes no
 * room in the arena: it may be large, and a waiter looks again each time that a lock is released.
 */
static SavedReply *saved_reply(struct shard_leader *leader, Bytes session, uint64_t sequence,
                               struct arena *arena)
{
    Bytes packed;

    if (!shard_leader_get(leader, ROW__SPACE__REPLIES, session, &packed)) {
        return NULL;
    }

    struct arena *scratch = arena_create();
    SavedReply *saved = message_unpack_stored(&saved_reply__descriptor, packed, scratch);
    if (saved->sequence >= sequence) {
        saved = message_unpack_stored(&saved_reply__descriptor, packed, arena);
    } else {
        saved = NULL;
    }
    arena_release(scratch);
    return saved;
}

static enum work_status repeat(struct work *self, SavedReply *saved, struct work_result *result)
{
    if (saved->sequence > self->id->sequence) {
        return WORK_SUPERSEDED;
    }

    /* The fingerprint is no secret, and a client can choose operations that collide. */
    if (saved->fingerprint != self->fingerprint ||
        (saved->failure == NULL && saved->n_results != self->op_count)) {
        saved->n_results = 0;
        saved->failure = message_create(&failure__descriptor, self->arena);
        saved->failure->reason = FAILURE__REASON__TOKEN_REUSED;
    }
    shard_leader_host(self->leader)->counters[COUNTER_SAVED_REPLIES_USED]++;
    result->reply = saved;
    return WORK_REPEATED;
}

static void make_lock_set(struct work *self)
{
    if (!self->has_lock_set) {
        self->lock.set = lock_set_for(self->ops, self->op_count, self->id, self->arena);
        self->has_lock_set = true;
    }
}

static enum work_status pass_locks(struct work *self)
{
    struct locks *locks = shard_leader_locks(self->leader);

    if (locks_are_idle(locks) && !self->lock.holds && !self->needs_lock_set) {
        return WORK_EVALUATED;
    }

    make_lock_set(self);
    switch (locks_judge(locks, &self->lock)) {
    case LOCK_WAIT:
        shard_leader_host(self->leader)->counters[COUNTER_LOCK_WAITS] +=
            locks_wait(locks, &self->lock);
        return WORK_WAITING;
    case LOCK_DIE:
        return WORK_MUST_DIE;
    default:
        return WORK_EVALUATED;
    }
}

static uint64_t evaluate(struct work *self, struct kv_evaluation *evaluation)
{
    const struct replica *replica = shard_leader_replica(self->leader);
    struct view_source rows;
    struct kv_source source = shard_leader_source(self->leader, &rows);

    kv_evaluate(&source, self->ops, self->op_count, self->arena, evaluation);
    for (size_t i = 0; i < self->op_count; i++) {
        if (op_is_on_whole_shard(self->ops[i])) {
            return replica_status(replica)->last_index;
        }
    }
    return max_u64(replica_applied(replica)->index, rows.view.newest_mark);
}

static enum work_status evaluate_past_expiries(struct work *self, struct work_result *result)
{
    struct kv_evaluation evaluation;

    result->read_index = evaluate(self, &evaluation);
    while (evaluation.expired.n_rows > 0) {
        /* Deleting an expired key is a write, even when a read finds it. */
        make_lock_set(self);
        lock_set_make_exclusive(&self->lock.set, self->arena);
        enum work_status status = pass_locks(self);
        if (status != WORK_EVALUATED) {
            return status;
        }

        shard_leader_delete_expired(self->leader, &evaluation.expired);
        result->read_index = evaluate(self, &evaluation);
    }

    SavedReply *reply = message_create(&saved_reply__descriptor, self->arena);
    reply->sequence = self->id != NULL ? self->id->sequence : 0;
    reply->fingerprint = self->fingerprint;
    reply->failure = evaluation.failure;
    if (evaluation.failure == NULL) {
        reply->results = evaluation.results;
        reply->n_results = self->op_count;
        result->changes = evaluation.changes;
    }
    result->reply = reply;
    return WORK_EVALUATED;
}

enum work_status work_attempt(struct work *self, struct work_result *result)
{
    *result = (struct work_result){.changes = CHANGES__INIT};

    const RequestId *id = self->id;
    SavedReply *saved =
        id != NULL ? saved_reply(self->leader, id->session, id->sequence, self->arena) : NULL;
    if (saved != NULL) {
        return repeat(self, saved, result);
    }

    enum work_status status = pass_locks(self);
    return status == WORK_EVALUATED ? evaluate_past_expiries(self, result) : status;
}

Row work_reply_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                   struct arena *arena)
{
    reply->saved_at_ms = replica_uptime_ms(shard_leader_replica(leader));
    return row_of(ROW__SPACE__REPLIES, session, message_pack(reply, arena));
}

bool work_is_superseded(struct shard_leader *leader, Bytes session, uint64_t sequence,
                        struct arena *arena)
{
    const SavedReply *saved = saved_reply(leader, session, sequence, arena);

    return saved != NULL && saved->sequence > sequence;
}
