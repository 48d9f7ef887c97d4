/* Gathers the Raft messages of all groups into one frame for each daemon. */
#ifndef REPLICA_OUTBOX_H
#define REPLICA_OUTBOX_H

#include "cluster/host.h"
#include "raft/raft.h"

/* Lasts one turn. Set the first four fields and zero the rest. */
struct outbox {
    struct host *host;
    enum peer_kind role;
    StoreMark mark;
    struct arena *arena;

    struct outbox_batch **batches;
    size_t batch_count;
    bool throttled; /* set whenever the throttle holds entries back */
};

/* Open while a member's daemon has room in its backlog, counting what is gathered here. */
struct raft_throttle outbox_throttle(struct outbox *self);

/* The message must stay valid until outbox_send(). */
void outbox_add(struct outbox *self, RaftMessage *message);
void outbox_send(struct outbox *self);

#endif
