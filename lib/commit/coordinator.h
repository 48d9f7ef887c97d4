/* The coordinator's side of two-phase commit.
 *
 * A transaction is committed exactly when every participant's replicated vote is yes, so a
 * coordinator decides nothing: it finds the outcome out, spreads it, and lets the participants
 * forget. Anyone can do that, and several may at once. A coordinatord runs this for the
 * transactions that it begins, and a workerd for those whose coordinator has fallen silent. */
#ifndef COMMIT_COORDINATOR_H
#define COMMIT_COORDINATOR_H

#include "cluster/cluster_view.h"

struct coordinator;
struct txn;

/* Records START-2PC, the decision and END. Nothing waits for it. */
struct coordinator_journal {
    void (*write)(void *context, enum step step, const TxnId *txn, const OpenTxn *open);
    void *context;
};

/* Whoever began a transaction. Each call may begin others, or detach this one. */
struct txn_observer {
    /* Each message that is sent or heeded. `received` is NULL for those sent. */
    void (*on_message)(void *context, enum message_type type, size_t position, peer_id worker,
                       const struct envelope *received);

    /* COMMIT, ABORT, or TOO_OLD: it has ended everywhere, but how is no longer known. */
    void (*on_decided)(void *context, Decision__State decision);

    /* Every participant has the outcome. This detaches the observer. */
    void (*on_ended)(void *context);
    void *context;

    bool awaits_end; /* so the participants should not let the outcome rest */
};

/* `journal.write` may be NULL. */
struct coordinator *coordinator_create(struct host *host, struct cluster_view *cluster,
                                       struct coordinator_journal journal);
void coordinator_destroy(struct coordinator *self);

bool coordinator_is_full(const struct coordinator *self);

/* Whether every transaction has ended, but for those that are stuck. If a coordinator stops before
 * that, their locks stay until the workers take over. */
bool coordinator_is_drained(const struct coordinator *self);

/* Sends a VOTE-REQ to each participant. The requests, in the order of their `participants`, live in
 * the arena, which is retained until the decision. The result is valid until on_ended(). */
struct txn *coordinator_begin(struct coordinator *self, VoteReq *requests, struct arena *arena,
                              struct txn_observer observer);

/* The transaction goes on without its observer. */
void txn_detach(struct txn *self);

/* Finishes a transaction that was begun elsewhere or before a restart. `decision` is INVALID unless
 * it is known. False if it is in hand already, or there is no room. */
bool coordinator_adopt(struct coordinator *self, const TxnId *id, const uint32_t *participants,
                       size_t count, Decision__State decision);

/* Takes VOTE-COMMIT, VOTE-ABORT, DECISION and ACK. */
void coordinator_receive(struct coordinator *self, const struct envelope *envelope);

/* Sends again what may be lost, and returns the next deadline. */
uint64_t coordinator_end_turn(struct coordinator *self);

/* Adds a sample of the open transactions, and those that ended last. */
void coordinator_report(const struct coordinator *self, DaemonReport *report, struct arena *arena);

#endif
