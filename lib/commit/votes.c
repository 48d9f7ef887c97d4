/* What one shard knows of each transaction. */
#include "commit/votes.h"

#include "base/invariant.h"
#include "base/pool.h"
#include "commit/txn_id.h"
#include "replica/prepared_row.h"
#include "shard/saved_replies.h"

/* How long a live coordinator gets to find a new leader. */
#define INHERITED_PATIENCE_US (300 * MILLISECOND_US)

/* How long an outcome waits for FORGET: ample time for the other ACKs and the next batch. */
#define OUTCOME_PATIENCE_US (1500 * MILLISECOND_US)

static const Bytes deleted = {0};

static uint64_t now_us(const struct votes *self)
{
    struct host *host = shard_leader_host(self->leader);

    return host->now_us(host);
}

struct vote *votes_find(const struct votes *self, const TxnId *txn)
{
    struct vote *vote = table_get(&self->by_id, txn_id_hash(txn));

    return vote != NULL && txn_id_equal(&vote->txn, txn) ? vote : NULL;
}

bool votes_have_place_for(const struct votes *self, const TxnId *txn)
{
    const struct vote *vote = table_get(&self->by_id, txn_id_hash(txn));

    return vote == NULL || txn_id_equal(&vote->txn, txn);
}

static size_t size_of_vote(size_t participant_count)
{
    return sizeof(struct vote) + participant_count * sizeof(uint32_t);
}

struct vote *votes_add(struct votes *self, const TxnId *txn, const uint32_t *participants,
                       size_t participant_count)
{
    if (self->pool == NULL) {
        self->pool = pool_create();
    }

    struct vote *vote = pool_allocate(self->pool, size_of_vote(participant_count));
    *vote = (struct vote){
        .execution = {.leader = self->leader, .lock.holds = true},
        .votes = self,
        .txn = TXN_ID__INIT,
        .since_us = now_us(self),
        .participant_count = participant_count,
    };
    vote->txn.origin = txn->origin;
    vote->txn.sequence = txn->sequence;
    vote->overdue_at_us = vote->since_us + INHERITED_PATIENCE_US;
    bytes_write((uint8_t *)vote->participants,
                bytes_of(participants, participant_count * sizeof(*participants)));

    INVARIANT(table_get(&self->by_id, txn_id_hash(txn)) == NULL);
    table_put(&self->by_id, txn_id_hash(txn), vote);
    TAILQ_INSERT_TAIL(&self->all, vote, link);
    return vote;
}

static void end_execution(struct vote *self)
{
    locks_release(shard_leader_locks(self->execution.leader), &self->execution.lock);
    arena_release(self->execution.arena);
    self->execution.arena = NULL;
    self->prepared = NULL;
}

static void remove_vote(struct votes *self, struct vote *vote)
{
    end_execution(vote);
    table_remove(&self->by_id, txn_id_hash(&vote->txn));
    TAILQ_REMOVE(&self->all, vote, link);
    pool_free(self->pool, vote, size_of_vote(vote->participant_count));
    if (TAILQ_EMPTY(&self->all)) {
        pool_destroy(self->pool);
        self->pool = NULL;
    }
}

static void enter_ready(struct vote *self, Prepared *prepared)
{
    INVARIANT(self->state == VOTE_INIT && prepared->changes != NULL);
    INVARIANT(prepared->n_replies > 0 && prepared->n_replies == prepared->n_sessions);
    self->state = VOTE_READY;
    self->prepared = prepared;
    locks_hold(shard_leader_locks(self->execution.leader), &self->execution.lock);
}

static void load_prepared(struct votes *self, const Row *row)
{
    struct arena *arena = arena_create();
    Prepared *prepared = prepared_row_read(row->value, arena);
    TxnId txn = txn_id_from_key(row->key);
    struct vote *vote = votes_add(self, &txn, prepared->participants, prepared->n_participants);

    vote->execution.arena = arena;
    vote->execution.lock.age = *prepared->age;
    vote->execution.lock.set = lock_set_of_prepared(prepared);
    enter_ready(vote, prepared);
}

static void load_outcome(struct votes *self, const Row *row)
{
    struct arena *arena = arena_create();
    const Outcome *outcome = message_unpack_stored(&outcome__descriptor, row->value, arena);
    TxnId txn = txn_id_from_key(row->key);
    struct vote *vote = votes_add(self, &txn, outcome->participants, outcome->n_participants);

    vote->state = outcome->committed ? VOTE_COMMIT : VOTE_ABORT;
    arena_release(arena);
}

static void load_space(struct votes *self, Row__Space space,
                       void (*load)(struct votes *, const Row *))
{
    struct view view = replica_view(shard_leader_replica(self->leader));
    struct view_cursor cursor = {.space = space};
    Row row;

    while (view_next_in_space(&view, &cursor, &row)) {
        INVARIANT(row.key.len == TXN_KEY_BYTES);
        load(self, &row);
    }
    buffer_release(&cursor.key);
}

void votes_load(struct votes *self, struct shard_leader *leader)
{
    *self = (struct votes){.leader = leader};
    TAILQ_INIT(&self->all);
    load_space(self, ROW__SPACE__PREPARED, load_prepared);
    load_space(self, ROW__SPACE__OUTCOMES, load_outcome);
}

void votes_release(struct votes *self)
{
    for (struct vote *vote = TAILQ_FIRST(&self->all), *next; vote != NULL; vote = next) {
        next = TAILQ_NEXT(vote, link);
        remove_vote(self, vote);
    }
    table_release(&self->by_id);
}

static Bytes fence_key(const struct txn_key *key)
{
    return bytes_of(key->bytes, sizeof(uint64_t));
}

bool votes_is_fenced(const struct votes *self, const TxnId *txn)
{
    struct txn_key key = txn_key_of(txn);
    Bytes fence;

    if (!shard_leader_get(self->leader, ROW__SPACE__FENCES, fence_key(&key), &fence)) {
        return false;
    }
    INVARIANT(fence.len == sizeof(uint64_t));
    return txn->sequence <= bytes_read_u64(fence.data);
}

static Prepared *prepare(struct vote *self, const struct execution_result *result)
{
    struct execution *execution = &self->execution;
    const struct lock_set *set = &execution->lock.set;
    Prepared *prepared = message_create(&prepared__descriptor, execution->arena);

    prepared->participants = self->participants;
    prepared->n_participants = self->participant_count;
    prepared->age = &execution->lock.age;
    prepared->shared_locks = set->shared.sorted;
    prepared->n_shared_locks = set->shared.count;
    prepared->exclusive_locks = set->exclusive.sorted;
    prepared->n_exclusive_locks = set->exclusive.count;
    prepared->shard_lock = set->shard;
    prepared->changes = arena_copy(execution->arena, &result->changes, sizeof(result->changes));
    prepared->replies = result->replies;
    prepared->n_replies = execution->part_count;
    for (size_t i = 0; i < execution->part_count; i++) {
        INVARIANT(result->replies[i]->failure == NULL);
        ARENA_APPEND(execution->arena, prepared->sessions, prepared->n_sessions,
                     execution->parts[i]->request->session);
    }
    return prepared;
}

void vote_replicate_yes(struct vote *self, const struct execution_result *result)
{
    struct shard_leader *leader = self->execution.leader;
    Prepared *prepared = prepare(self, result);
    struct txn_key key = txn_key_of(&self->txn);
    uint8_t room[FLAT_USUAL_BYTES];
    struct buffer flat = buffer_in(room, sizeof(room));

    INVARIANT(locks_judge(shard_leader_locks(leader), &self->execution.lock) == LOCK_GRANTED);
    for (size_t i = 0; i < result->skipped_entries; i++) {
        shard_leader_replicate(leader, (struct proposal){0}, STEP_JOURNAL_VOTE);
    }

    prepared_row_write(prepared, &flat);
    Row row = row_of(ROW__SPACE__PREPARED, txn_key_bytes(&key), buffer_bytes(&flat));
    shard_leader_replicate(leader, (struct proposal){.rows = &row, .row_count = 1},
                           STEP_JOURNAL_VOTE);
    buffer_release(&flat);
    self->notes = result->notes;
    enter_ready(self, prepared);
}

/* One entry has the proposal and the outcome's row. */
static void replicate_end(struct vote *self, bool committed, struct proposal proposal)
{
    struct txn_key key = txn_key_of(&self->txn);
    Outcome outcome = OUTCOME__INIT;
    struct arena *arena = arena_create();
    Row *rows = arena_allocate(arena, (proposal.row_count + 1) * sizeof(*rows));

    INVARIANT(self->state == VOTE_READY || (self->state == VOTE_INIT && !committed));
    outcome.participants = self->participants;
    outcome.n_participants = self->participant_count;
    outcome.committed = committed;

    for (size_t i = 0; i < proposal.row_count; i++) {
        rows[i] = proposal.rows[i];
    }
    rows[proposal.row_count++] =
        row_of(ROW__SPACE__OUTCOMES, txn_key_bytes(&key), message_pack(&outcome, arena));
    proposal.rows = rows;
    shard_leader_replicate(self->execution.leader, proposal,
                           self->state == VOTE_READY ? STEP_JOURNAL_OUTCOME : STEP_JOURNAL_VOTE);
    arena_release(arena);

    end_execution(self);
    self->state = committed ? VOTE_COMMIT : VOTE_ABORT;
    self->overdue_at_us = now_us(self->votes) + OUTCOME_PATIENCE_US;
}

/* A session that has gone on to a later request keeps the reply to that one. */
static bool has_gone_on(const struct vote *self, Bytes session, const SavedReply *reply)
{
    return saved_replies_sequence(self->execution.leader, session) > reply->sequence;
}

void vote_replicate_no(struct vote *self, SavedReply *failure)
{
    const struct execution *execution = &self->execution;

    INVARIANT(self->state == VOTE_INIT);
    INVARIANT(failure == NULL || (failure->failure != NULL && !execution->is_combined));
    if (failure == NULL || has_gone_on(self, execution->parts[0]->request->session, failure)) {
        replicate_end(self, false, (struct proposal){0});
        return;
    }

    Row saved = saved_replies_row(execution->leader, execution->parts[0]->request->session, failure,
                                  execution->arena);
    replicate_end(self, false, (struct proposal){.rows = &saved, .row_count = 1});
}

/* The entry names the vote, and each replica takes the changes and the replies from its own row. */
static void replicate_commit(struct vote *self, Bytes key)
{
    const Prepared *prepared = self->prepared;
    struct shard_leader *leader = self->execution.leader;
    struct arena *arena = self->execution.arena;
    struct proposal commit = {.changes = prepared->changes, .vote = key, .notes = self->notes};
    uint8_t *skipped = arena_zeroed(arena, prepared->n_replies, 1);
    Row *rows = NULL;

    for (size_t i = 0; i < prepared->n_replies; i++) {
        Bytes session = prepared->sessions[i];
        SavedReply *reply = prepared->replies[i];

        if (has_gone_on(self, session, reply)) {
            skipped[i] = true;
        } else if (!saved_replies_leave_to_vote(leader, session, reply)) {
            skipped[i] = true;
            ARENA_APPEND(arena, rows, commit.row_count,
                         saved_replies_row(leader, session, reply, arena));
        }
        commit.skipped_replies = skipped[i] ? bytes_of(skipped, i + 1) : commit.skipped_replies;
    }
    commit.rows = rows;
    replicate_end(self, true, commit);
}

void vote_replicate_outcome(struct vote *self, bool committed)
{
    struct txn_key key = txn_key_of(&self->txn);
    Row unprepared = row_of(ROW__SPACE__PREPARED, txn_key_bytes(&key), deleted);

    INVARIANT(self->state == VOTE_READY);
    if (committed) {
        replicate_commit(self, txn_key_bytes(&key));
    } else {
        replicate_end(self, false, (struct proposal){.rows = &unprepared, .row_count = 1});
    }
}

/* One row for each origin, with the highest sequence. */
static void raise_fence(struct votes *self, const TxnId *txn, struct rowset *fences)
{
    struct txn_key key = txn_key_of(txn);
    const struct rowset_row *raised = rowset_get(fences, fence_key(&key));
    bool is_higher = raised != NULL ? txn->sequence > bytes_read_u64(raised->value.data)
                                    : !votes_is_fenced(self, txn);

    if (is_higher) {
        rowset_put(fences, fence_key(&key),
                   bytes_of(key.bytes + sizeof(uint64_t), sizeof(uint64_t)));
    }
}

void votes_forget(struct votes *self, TxnId *const *txns, size_t count)
{
    struct arena *arena = arena_create();
    struct rowset fences = {0};
    Row *rows = NULL;
    size_t row_count = 0;

    for (size_t i = 0; i < count; i++) {
        struct vote *vote = votes_find(self, txns[i]);
        if (vote == NULL || vote->state == VOTE_INIT || vote->state == VOTE_READY) {
            continue;
        }

        struct txn_key key = txn_key_of(txns[i]);
        Bytes kept_key = arena_copy_bytes(arena, txn_key_bytes(&key));
        ARENA_APPEND(arena, rows, row_count, row_of(ROW__SPACE__OUTCOMES, kept_key, deleted));
        raise_fence(self, txns[i], &fences);
        remove_vote(self, vote);
    }
    for (const struct rowset_row *row = rowset_first(&fences); row; row = rowset_next(row)) {
        ARENA_APPEND(arena, rows, row_count, row_of(ROW__SPACE__FENCES, row->key, row->value));
    }

    if (row_count > 0) {
        shard_leader_replicate(self->leader,
                               (struct proposal){.rows = rows, .row_count = row_count},
                               STEP_JOURNAL_FORGET);
    }
    rowset_release(&fences);
    arena_release(arena);
}
