/* Gathers the Raft messages of all groups into one frame for each daemon. */
#ifndef REPLICA_RAFT_BATCHER_H
#define REPLICA_RAFT_BATCHER_H

#include "cluster/host.h"
#include "raft/raft.h"

/* Lasts one turn. Set the first four fields and zero the rest. */
struct raft_batcher {
    struct host *host;
    enum peer_kind role;
    StoreMark mark;
    struct arena *arena;

    struct outbox_batch **batches;
    size_t batch_count;
    bool throttled; /* set whenever the throttle holds entries back */
};

/* Open while a member's daemon has room in its backlog, counting what is gathered here. */
struct raft_throttle raft_batcher_throttle(struct raft_batcher *self);

/* The message must stay valid until raft_batcher_send(). */
void raft_batcher_add(struct raft_batcher *self, RaftMessage *message);
void raft_batcher_send(struct raft_batcher *self);

#endif
