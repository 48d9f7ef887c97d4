/* The names of the counters. */
#include "cluster/counters.h"

const struct counter_kind counter_kinds[COUNTER_COUNT] = {
    [COUNTER_REQUESTS] = {"requests", "Requests received."},
    [COUNTER_REQUEST_RETRIES] = {"request_retries", "Requests that kvd sent again."},
    [COUNTER_READ_RESERVATIONS] = {"read_reservations", "Reads that reserved contended keys."},
    [COUNTER_SAVED_REPLIES_USED] = {"saved_replies_used", "Repeats answered from a saved reply."},
    [COUNTER_LOCK_WAITS] = {"lock_waits", "Requests and votes that waited for a lock."},
    [COUNTER_LOCK_RETRIES] = {"lock_retries", "Transactions retried after a lock conflict."},
    [COUNTER_VOTES_COMMIT] = {"votes_commit", "Votes to commit."},
    [COUNTER_VOTES_FAILED] = {"votes_failed", "Votes to abort because an operation failed."},
    [COUNTER_VOTES_CONFLICT] = {"votes_conflict", "Votes to abort because of an older lock."},
    [COUNTER_VOTES_REFUSED] = {"votes_refused", "Votes to abort because DECISION-REQ came first."},
    [COUNTER_VOTES_REPEATED] = {"votes_repeated",
                                "Votes to abort a repeat of a committed request."},
    [COUNTER_FENCED_REQUESTS] = {"fenced_requests", "Messages that were answered with too old."},
    [COUNTER_TERMINATIONS] = {"terminations", "Transactions taken over from a silent coordinator."},
    [COUNTER_RECOVERED_TXNS] = {"recovered_txns", "Transactions found open after a restart."},
    [COUNTER_COMMITS] = {"commits", "Transactions decided as committed."},
    [COUNTER_ABORTS] = {"aborts", "Transactions decided as aborted."},
    [COUNTER_ELECTIONS_WON] = {"elections_won", "Times that a replica here became leader."},
    [COUNTER_HANDOVERS] = {"handovers", "Transfers of leadership started."},
    [COUNTER_CHECKPOINTS] = {"checkpoints", "Checkpoints written."},
    [COUNTER_SNAPSHOTS_INSTALLED] = {"snapshots_installed", "Snapshots received and installed."},
    [COUNTER_KEYS_EXPIRED] = {"keys_expired", "Expired keys deleted."},
};
