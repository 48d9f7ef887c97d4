/* The follower's side of log replication (§3.5) and of snapshots (chapter 5). Everything here
 * takes it that the sender is the leader of the current term. */
#ifndef RAFT_FOLLOWER_H
#define RAFT_FOLLOWER_H

#include "raft/outbox.h"

struct raft_follower {
    struct raft_state *state;
    struct raft_outbox *outbox;

    uint64_t term;               /* in which the two below were found */
    uint64_t checked_index;      /* up to here the log is known to be the leader's */
    uint64_t acknowledged_index; /* the most that the leader has been told is flushed */
};

/* Call it before any of the others, whenever the leader is heard. */
void raft_follower_begin(struct raft_follower *self);

void raft_follower_on_append(struct raft_follower *self, const RaftMessage *append);
void raft_follower_on_heartbeat(struct raft_follower *self, const RaftMessage *heartbeat);

/* Returns whether the snapshot took the place of the log. */
bool raft_follower_on_snapshot(struct raft_follower *self, uint64_t leader,
                               const struct raft_base *base);

/* Acknowledges what has been flushed since the last time. */
void raft_follower_ready(struct raft_follower *self, uint64_t leader);

#endif
