/* Events that a daemon counts: for its metrics, and for the simulator's report of rare paths. */
#ifndef CLUSTER_COUNTERS_H
#define CLUSTER_COUNTERS_H

enum counter {
    COUNTER_REQUESTS,
    COUNTER_OPERATIONS,
    COUNTER_REPLIES_DONE, /* these five are in the order of Reply__Status */
    COUNTER_REPLIES_FAILED,
    COUNTER_REPLIES_BAD_REQUEST,
    COUNTER_REPLIES_UNAVAILABLE,
    COUNTER_REPLIES_UNKNOWN,
    COUNTER_REQUEST_RETRIES,
    COUNTER_READ_RESERVATIONS,
    COUNTER_BUDGET_RAISES,
    COUNTER_PIPELINE_CUTS,
    COUNTER_REMOTE_RUNS,
    COUNTER_REMOTE_CONFLICTS,
    COUNTER_FOLLOWER_READS,
    COUNTER_SAVED_REPLIES_USED,
    COUNTER_LOCK_WAITS,
    COUNTER_LOCK_RETRIES,
    COUNTER_VOTES_COMMIT,
    COUNTER_VOTES_FAILED,
    COUNTER_VOTES_CONFLICT,
    COUNTER_VOTES_REFUSED,
    COUNTER_VOTES_REPEATED,
    COUNTER_VOTES_OVER_BUDGET,
    COUNTER_VOTES_LATE,
    COUNTER_VOTES_EXCLUDED,
    COUNTER_FENCED_REQUESTS,
    COUNTER_TERMINATIONS,
    COUNTER_RECOVERED_TXNS,
    COUNTER_COMMITS,
    COUNTER_ABORTS_FAILED,
    COUNTER_ABORTS_CONFLICT,
    COUNTER_ABORTS_REFUSED,
    COUNTER_ABORTS_REPEATED,
    COUNTER_ABORTS_ADJUSTED,
    COUNTER_COMBINED_REQUESTS,
    COUNTER_ELECTIONS_WON,
    COUNTER_HANDOVERS,
    COUNTER_CHECKPOINTS,
    COUNTER_SNAPSHOTS_INSTALLED,
    COUNTER_SLICES_COMPARED,
    COUNTER_SLICES_DISPUTED,
    COUNTER_REPLICAS_CONDEMNED,
    COUNTER_ROLLBACKS,
    COUNTER_KEYS_EXPIRED,
    COUNTER_EXAMINED_BYTES,
    COUNTER_RETURNED_BYTES,
    COUNTER_REPLIES_RELEASED,
    COUNTER_REPLIES_EVICTED,
    COUNTER_BACKUP_COPIED_BYTES,
    COUNTER_COUNT,
};

/* What a daemon times. */
enum latency {
    LATENCY_READ,
    LATENCY_WRITE,       /* within one shard */
    LATENCY_TRANSACTION, /* through a coordinator */
    LATENCY_DECISION,
    LATENCY_COUNT,
};

/* Kinds that share a name stand together, differ in their label, and leave the help to the first.
 */
struct counter_kind {
    const char *name;
    const char *label; /* as Prometheus writes it, or empty */
    unsigned daemons;  /* that count it: 1 << enum peer_kind for each */
    const char *help;
};

extern const struct counter_kind counter_kinds[COUNTER_COUNT];
extern const struct counter_kind latency_kinds[LATENCY_COUNT];

#endif
