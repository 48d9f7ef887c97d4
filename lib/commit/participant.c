/* The participant's side of two-phase commit. */
#include "commit/participant.h"

#include <inttypes.h>

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "command/op.h"
#include "commit/txn_id.h"
#include "commit/votes.h"

enum {
    REPORTED_TXNS_MAX = 256
};

/* A takeover retries by itself; this only restarts one that found no room. */
#define TAKEOVER_REPEAT_US SECOND_US

struct participant {
    struct votes votes;
    struct shard_leader *leader;
    struct cluster_view *cluster;
    struct coordinator *stand_in;
};

struct participant *participant_create(struct shard_leader *leader, struct cluster_view *cluster,
                                       struct coordinator *stand_in)
{
    struct participant *self = memory_allocate(sizeof(*self));

    *self = (struct participant){.leader = leader, .cluster = cluster, .stand_in = stand_in};
    votes_load(&self->votes, leader);
    return self;
}

void participant_destroy(struct participant *self)
{
    votes_release(&self->votes);
    free(self);
}

static uint32_t shard_of(const struct shard_leader *leader)
{
    return replica_group(shard_leader_replica(leader));
}

static void count(const struct shard_leader *leader, enum counter counter)
{
    shard_leader_host(leader)->counters[counter]++;
}

static Vote *create_vote(const struct vote *vote, Vote__Reason reason, struct arena *arena)
{
    Vote *message = arena_allocate(arena, sizeof(*message));

    *message = (Vote)VOTE__INIT;
    message->txn = arena_copy(arena, &vote->txn, sizeof(vote->txn));
    message->shard = shard_of(vote->execution.leader);
    message->reason = reason;
    return message;
}

/* The message lives in the arena. */
static void answer_vote(const struct vote *vote, const Vote *message, struct arena *arena)
{
    bool is_yes = message->reason == VOTE__REASON__NONE;

    INVARIANT(vote->state == (is_yes ? VOTE_READY : VOTE_ABORT));
    shard_leader_answer_once_replicated(
        vote->execution.leader,
        (struct answer){txn_id_coordinator(&vote->txn),
                        is_yes ? MESSAGE_VOTE_COMMIT : MESSAGE_VOTE_ABORT, message, arena});
}

/* `cost` is NULL if it is no longer known. */
static void answer_yes(const struct vote *vote, const struct cost *cost)
{
    struct arena *arena = vote->execution.arena;
    Vote *message = create_vote(vote, VOTE__REASON__NONE, arena);

    message->replies = vote->prepared->replies;
    message->n_replies = vote->prepared->n_replies;
    if (cost != NULL) {
        message->cost = arena_copy(arena, cost->of, sizeof(cost->of));
        message->n_cost = COST_KINDS;
    }
    answer_vote(vote, message, arena);
}

static void answer_decision(struct participant *self, const struct envelope *question, TxnId *txn,
                            Decision__State state)
{
    Decision *decision = message_create(&decision__descriptor, question->arena);

    decision->txn = txn;
    decision->shard = shard_of(self->leader);
    decision->state = state;
    if (state == DECISION__STATE__TOO_OLD) {
        count(self->leader, COUNTER_FENCED_REQUESTS);
    }

    /* Workers end a transaction, and free its locks, even while a write quorum is lacking. */
    struct answer answer = {question->from, MESSAGE_DECISION, decision, question->arena};
    if (peer_kind(question->from) == PEER_WORKERD) {
        shard_leader_answer_once_committed(self->leader, answer);
    } else {
        shard_leader_answer_once_replicated(self->leader, answer);
    }
}

static Decision__State state_of(const struct vote *vote)
{
    INVARIANT(vote->state != VOTE_INIT);
    if (vote->state == VOTE_READY) {
        return DECISION__STATE__READY;
    }
    return vote->state == VOTE_COMMIT ? DECISION__STATE__COMMIT : DECISION__STATE__ABORT;
}

/* A read that has had to take locks gives its client stamps all the same, as for WATCH. */
static void stamp_reads(const struct vote *vote, const struct execution_result *result)
{
    const Part *part = vote->execution.parts[0];
    const SavedReply *reply = result->replies[0];

    if (vote->execution.is_combined || ops_write(part->ops, part->n_ops)) {
        return;
    }
    for (size_t i = 0; i < reply->n_results; i++) {
        reply->results[i]->stamp =
            shard_leader_version_at(vote->execution.leader, result->read_index);
    }
}

static void vote_yes(struct vote *vote, const struct execution_result *result)
{
    count(vote->execution.leader, COUNTER_VOTES_COMMIT);
    stamp_reads(vote, result);
    vote_replicate_yes(vote, result);
    answer_yes(vote, &result->cost);
}

static void explain_no(Vote *message, const struct execution_result *result, struct arena *arena)
{
    if (message->reason == VOTE__REASON__REPEATED) {
        message->replies = result->replies;
        message->n_replies = 1;
    } else if (message->reason == VOTE__REASON__OVER_BUDGET) {
        message->cost = arena_copy(arena, result->cost.of, sizeof(result->cost.of));
        message->n_cost = COST_KINDS;
    } else if (message->reason == VOTE__REASON__EXCLUDED) {
        message->excluded = result->excluded;
        message->n_excluded = result->excluded_count;
    } else {
        message->failure = result->replies[0]->failure;
    }
}

/* A no is replicated before it is told, or a re-sent VOTE-REQ could turn it into a yes. `result` is
 * NULL if there is nothing more to say. */
static void vote_no(struct vote *vote, Vote__Reason reason, const struct execution_result *result,
                    bool saves_failure)
{
    static const enum counter counters[] = {
        [VOTE__REASON__FAILED] = COUNTER_VOTES_FAILED,
        [VOTE__REASON__CONFLICT] = COUNTER_VOTES_CONFLICT,
        [VOTE__REASON__REFUSED] = COUNTER_VOTES_REFUSED,
        [VOTE__REASON__REPEATED] = COUNTER_VOTES_REPEATED,
        [VOTE__REASON__SUPERSEDED] = COUNTER_VOTES_REPEATED,
        [VOTE__REASON__OVER_BUDGET] = COUNTER_VOTES_OVER_BUDGET,
        [VOTE__REASON__LATE] = COUNTER_VOTES_LATE,
        [VOTE__REASON__EXCLUDED] = COUNTER_VOTES_EXCLUDED,
    };
    struct arena *arena =
        vote->execution.arena != NULL ? arena_retain(vote->execution.arena) : arena_create();
    Vote *message = create_vote(vote, reason, arena);

    INVARIANT(reason != VOTE__REASON__NONE && (result != NULL || !saves_failure));
    if (result != NULL) {
        explain_no(message, result, arena);
    }
    count(vote->execution.leader, counters[reason]);
    vote_replicate_no(vote, saves_failure ? result->replies[0] : NULL);
    answer_vote(vote, message, arena);
    arena_release(arena);
}

/* After a no that only ends this attempt, the request's reservation stays for the next. */
static void try_to_vote(struct lock_owner *owner)
{
    struct vote *vote = (struct vote *)owner;
    struct execution_result result;

    INVARIANT(vote->state == VOTE_INIT);
    switch (executor_attempt(&vote->execution, &result)) {
    case EXECUTION_WAITING:
        return;
    case EXECUTION_MUST_DIE:
        vote_no(vote, VOTE__REASON__CONFLICT, NULL, false);
        return;
    case EXECUTION_OVER_BUDGET:
        vote_no(vote, VOTE__REASON__OVER_BUDGET, &result, false);
        return;
    case EXECUTION_EXCLUDED:
        vote_no(vote, VOTE__REASON__EXCLUDED, &result, false);
        return;
    case EXECUTION_LATE:
        vote_no(vote, vote->time_is_fixed ? VOTE__REASON__FAILED : VOTE__REASON__LATE, &result,
                vote->time_is_fixed);
        break;
    case EXECUTION_EVALUATED:
        if (result.replies[0]->failure == NULL) {
            vote_yes(vote, &result);
        } else {
            vote_no(vote, VOTE__REASON__FAILED, &result, true);
        }
        break;
    case EXECUTION_REPEATED:
        vote_no(vote,
                result.replies[0]->failure != NULL ? VOTE__REASON__FAILED : VOTE__REASON__REPEATED,
                &result, false);
        break;
    case EXECUTION_SUPERSEDED:
        vote_no(vote, VOTE__REASON__SUPERSEDED, NULL, false);
        break;
    }
    locks_end_reservation(shard_leader_locks(vote->execution.leader), &owner->age);
}

static void begin_vote(struct participant *self, const VoteReq *request, struct arena *arena)
{
    struct vote *vote =
        votes_add(&self->votes, request->txn, request->participants, request->n_participants);

    vote->overdue_at_us = vote->since_us + request->patience_ms * MILLISECOND_US;
    vote->execution.arena = arena_retain(arena);
    vote->execution.parts = request->parts;
    vote->execution.part_count = request->n_parts;
    vote->execution.is_combined = request->combined;
    vote->execution.time_ms = request->time_ms;
    vote->time_is_fixed = request->time_is_fixed && !request->combined;
    vote->execution.lock.age = *request->age;
    vote->execution.lock.try_again = try_to_vote;
    try_to_vote(&vote->execution.lock);
}

/* A transaction behind the fence may have been forgotten here. Voting on it afresh could apply it
 * twice, or commit what others have aborted. */
static void on_vote_req(struct participant *self, const struct envelope *envelope)
{
    const VoteReq *request = envelope->body;
    const struct vote *vote = votes_find(&self->votes, request->txn);

    if (vote == NULL && votes_is_fenced(&self->votes, request->txn)) {
        answer_decision(self, envelope, request->txn, DECISION__STATE__TOO_OLD);
    } else if (vote == NULL) {
        begin_vote(self, request, envelope->arena);
    } else if (vote->state == VOTE_READY) {
        answer_yes(vote, NULL);
    } else if (vote->state != VOTE_INIT) {
        answer_decision(self, envelope, request->txn, state_of(vote));
    }
}

/* Returns the vote, having made it a no if there was none yet; NULL if it is behind the fence. */
static struct vote *refuse_unless_voted(struct participant *self, const TxnNote *note)
{
    struct vote *vote = votes_find(&self->votes, note->txn);

    if (vote == NULL && !votes_is_fenced(&self->votes, note->txn)) {
        vote = votes_add(&self->votes, note->txn, note->participants, note->n_participants);
    }
    if (vote != NULL && vote->state == VOTE_INIT) {
        vote_no(vote, VOTE__REASON__REFUSED, NULL, false);
    }
    return vote;
}

/* Someone asks how a transaction ended. If this shard has not voted, it must refuse for good before
 * it answers: otherwise a late VOTE-REQ could commit what the asker has aborted. */
static void on_decision_req(struct participant *self, const struct envelope *envelope)
{
    const TxnNote *note = envelope->body;
    const struct vote *vote = refuse_unless_voted(self, note);

    answer_decision(self, envelope, note->txn,
                    vote != NULL ? state_of(vote) : DECISION__STATE__TOO_OLD);
}

/* An ACK lets the others forget the outcome, so this shard must have it, or have forgotten it. */
static void acknowledge(struct participant *self, const struct envelope *envelope,
                        const struct vote *vote)
{
    TxnNote *ack = envelope->body;

    INVARIANT(vote == NULL || vote->state == VOTE_COMMIT || vote->state == VOTE_ABORT);
    ack->n_participants = 0;
    if (ack->awaited) {
        replica_hurry(shard_leader_replica(self->leader));
    }
    shard_leader_answer_once_replicated(
        self->leader, (struct answer){envelope->from, MESSAGE_ACK, ack, envelope->arena});
}

/* Only lost data can cause this, as after a forced recovery. */
static void report_contradiction(const struct participant *self, const struct vote *vote)
{
    log_error("transaction %016" PRIx64 ".%" PRIx64
              " ended in %s in shard %u, but not in all others",
              vote->txn.origin, vote->txn.sequence, vote->state == VOTE_COMMIT ? "COMMIT" : "ABORT",
              shard_of(self->leader));
}

static void on_global_commit(struct participant *self, const struct envelope *envelope)
{
    TxnNote *note = envelope->body;
    struct vote *vote = votes_find(&self->votes, note->txn);

    /* A forced recovery may have lost the yes. The sender waits for an ACK all the same, and gets
     * it behind a replicated no, which a deposed leader cannot commit. */
    if (replica_applied(shard_leader_replica(self->leader))->version_base > 0) {
        note->participants = &note->shard;
        note->n_participants = 1;
        vote = refuse_unless_voted(self, note);
    }

    /* Otherwise only a deposed leader can lack the yes that a commit rests on. */
    if (vote != NULL ? vote->state == VOTE_INIT : !votes_is_fenced(&self->votes, note->txn)) {
        return;
    }
    if (vote != NULL && vote->state == VOTE_READY) {
        vote_replicate_outcome(vote, true);
    }
    if (vote != NULL && vote->state == VOTE_ABORT) {
        report_contradiction(self, vote);
    }
    acknowledge(self, envelope, vote);
}

/* With `too_old`, the transaction may have committed and been forgotten somewhere. Then every
 * participant has that outcome already, and nobody is left in READY to take this for a no. */
static void on_global_abort(struct participant *self, const struct envelope *envelope)
{
    const TxnNote *note = envelope->body;
    struct vote *vote = refuse_unless_voted(self, note);

    if (vote != NULL && vote->state == VOTE_READY) {
        vote_replicate_outcome(vote, false);
    }
    if (vote != NULL && vote->state == VOTE_COMMIT && !note->too_old) {
        report_contradiction(self, vote);
    }
    acknowledge(self, envelope, vote);
}

/* Whoever speaks of a transaction that has no place yet will ask again. */
static bool has_place(const struct participant *self, const struct envelope *envelope)
{
    const VoteReq *request = envelope->body;
    const TxnNote *note = envelope->body;

    return votes_have_place_for(&self->votes,
                                envelope->type == MESSAGE_VOTE_REQ ? request->txn : note->txn);
}

void participant_receive(struct participant *self, const struct envelope *envelope)
{
    const Forget *forget = envelope->body;

    if (envelope->type != MESSAGE_FORGET && !has_place(self, envelope)) {
        return;
    }

    switch (envelope->type) {
    case MESSAGE_VOTE_REQ:
        on_vote_req(self, envelope);
        break;
    case MESSAGE_DECISION_REQ:
        on_decision_req(self, envelope);
        break;
    case MESSAGE_GLOBAL_COMMIT:
        on_global_commit(self, envelope);
        break;
    case MESSAGE_GLOBAL_ABORT:
        on_global_abort(self, envelope);
        break;
    case MESSAGE_FORGET:
        votes_forget(&self->votes, forget->txns, forget->n_txns);
        break;
    default:
        break;
    }
}

static bool is_overdue(const struct participant *self, const struct vote *vote, uint64_t now_us)
{
    return now_us >= vote->overdue_at_us ||
           (vote->state == VOTE_READY &&
            !cluster_view_is_linked(self->cluster, txn_id_coordinator(&vote->txn)));
}

void participant_tick(struct participant *self, uint64_t now_us)
{
    struct vote *vote;

    TAILQ_FOREACH (vote, &self->votes.all, link) {
        if (!is_overdue(self, vote, now_us)) {
            continue;
        }
        if (vote->state == VOTE_INIT) {
            vote_no(vote, VOTE__REASON__CONFLICT, NULL, false);
            continue;
        }

        /* It asks this shard too, since the state here may not be replicated yet. */
        if (coordinator_adopt(self->stand_in, &vote->txn, vote->participants,
                              vote->participant_count, DECISION__STATE__INVALID)) {
            count(self->leader, COUNTER_TERMINATIONS);
        }
        vote->overdue_at_us = now_us + TAKEOVER_REPEAT_US;
    }
}

static TxnReport *report_vote(const struct vote *vote, struct arena *arena)
{
    struct host *host = shard_leader_host(vote->execution.leader);
    TxnReport *report = message_create(&txn_report__descriptor, arena);

    report->txn = (TxnId *)&vote->txn;
    report->state = "READY";
    report->participants = (uint32_t *)vote->participants;
    report->n_participants = vote->participant_count;
    report->age_us = host->now_us(host) - vote->since_us;
    report->shard = shard_of(vote->execution.leader);
    return report;
}

void participant_report(const struct participant *self, ReplicaReport *replica,
                        DaemonReport *daemon, struct arena *arena)
{
    const struct vote *vote;

    TAILQ_FOREACH (vote, &self->votes.all, link) {
        replica->prepared += vote->state == VOTE_READY;
        replica->outcomes += vote->state == VOTE_COMMIT || vote->state == VOTE_ABORT;
        if (vote->state == VOTE_READY && daemon->n_txns < REPORTED_TXNS_MAX) {
            ARENA_APPEND(arena, daemon->txns, daemon->n_txns, report_vote(vote, arena));
        }
    }
}
