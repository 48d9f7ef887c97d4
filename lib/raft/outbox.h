/* The messages that wait for the next raft_ready(). */
#ifndef RAFT_OUTBOX_H
#define RAFT_OUTBOX_H

#include "raft/state.h"

struct raft_outbox {
    const struct raft_state *state;
    RaftMessage *messages;
    size_t count;
    size_t capacity;
};

/* Adds a message from this replica in its current term, for the caller to fill in at once. When
 * the outbox is full it takes the place of the newest, which is then lost as any message may be. */
RaftMessage *raft_outbox_add(struct raft_outbox *self, RaftMessage__Kind kind, uint64_t to);

bool raft_outbox_is_full(const struct raft_outbox *self);

/* Moves the messages into the arena. */
void raft_outbox_ready(struct raft_outbox *self, struct arena *arena, struct raft_ready *out);

void raft_outbox_release(struct raft_outbox *self);

#endif
