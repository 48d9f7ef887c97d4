/* What one shard knows of each transaction: in rows, which survive failover and move in snapshots,
 * and in the leader's memory, which adds locks and timers.
 *
 *   INIT --yes--> READY --> COMMIT or ABORT --> forgotten, behind the fence
 *     \------------no-----------^
 *
 * A change of state here is only proposed: answer through shard_leader_answer_once_replicated(). */
#ifndef COMMIT_VOTES_H
#define COMMIT_VOTES_H

#include "base/table.h"
#include "shard/executor.h"

enum vote_state {
    VOTE_INIT, /* in memory only, while it waits for locks */
    VOTE_READY,
    VOTE_COMMIT,
    VOTE_ABORT,
};

struct vote {
    struct execution
        execution; /* first, so that try_again() can cast; its arena ends with the outcome */
    struct votes *votes;
    TAILQ_ENTRY(vote) link;

    TxnId txn;
    enum vote_state state;
    bool time_is_fixed;   /* in INIT: as in its VOTE-REQ */
    Prepared *prepared;   /* in READY */
    const OpNotes *notes; /* the same, if it voted under this leader and somebody listened */
    uint64_t since_us;
    uint64_t overdue_at_us; /* when to stop waiting for its coordinator */

    size_t participant_count;
    uint32_t participants[];
};

struct votes {
    struct shard_leader *leader;
    struct table by_id;
    struct pool *pool; /* of the votes; NULL while there are none */
    TAILQ_HEAD(, vote) all;
};

/* Reads the rows that earlier leaders left, and takes their locks again. */
void votes_load(struct votes *self, struct shard_leader *leader);
void votes_release(struct votes *self);

struct vote *votes_find(const struct votes *self, const TxnId *txn);

/* False while another transaction whose id hashes alike has a vote here. */
bool votes_have_place_for(const struct votes *self, const TxnId *txn);

/* For a transaction that has no vote here: whether it may have had one that was forgotten. */
bool votes_is_fenced(const struct votes *self, const TxnId *txn);

/* A vote in INIT. There must be a place for it. */
struct vote *votes_add(struct votes *self, const TxnId *txn, const uint32_t *participants,
                       size_t participant_count);

/* INIT to READY, holding the locks. */
void vote_replicate_yes(struct vote *self, const struct execution_result *result);

/* INIT to ABORT. If an operation failed, that reply is saved, so that every repeat fails alike. */
void vote_replicate_no(struct vote *self, SavedReply *failure);

/* READY to COMMIT or ABORT, releasing the locks. */
void vote_replicate_outcome(struct vote *self, bool committed);

/* Drops those that have an outcome, and raises the fences past them. */
void votes_forget(struct votes *self, TxnId *const *txns, size_t count);

#endif
