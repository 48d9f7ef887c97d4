/* The messages that `ringvote txn --trace` shows, and the votes that `ringvote txns` explains. */
#ifndef COMMIT_TRACE_H
#define COMMIT_TRACE_H

#include "cluster/cluster_view.h"

/* Set the first three fields and zero the rest. */
struct trace {
    const struct cluster_view *cluster;
    struct arena *arena;
    uint64_t started_us;

    TraceEvent **events;
    size_t count;
};

/* A message between this daemon and `other`. Events past a limit are left out. */
struct traced_message {
    enum message_type type;
    uint32_t shard;
    peer_id other;
    bool received;
    const char *detail; /* lasts as long as the trace */
};

void trace_add(struct trace *self, struct traced_message message, uint64_t now_us);

/* What a TxnReport keeps of a VOTE-ABORT, or of a DECISION that says ABORT. */
Vote *trace_keep_no(enum message_type type, const void *body, struct arena *arena);

#endif
