/* The arithmetic of majorities. Each voter has one number: an index, a round or a time. */
#ifndef RAFT_QUORUM_H
#define RAFT_QUORUM_H

#include "raft/raft.h"

/* The numbers, highest first. Start with `count` 0. */
struct raft_quorum {
    size_t count;
    uint64_t values[RAFT_MEMBERS_MAX];
};

void raft_quorum_add(struct raft_quorum *self, uint64_t value);

/* The highest number that so many voters have reached (all, if there are fewer); 0 without any. */
uint64_t raft_quorum_reached_by(const struct raft_quorum *self, size_t voters);

/* The highest number that a majority has reached. */
uint64_t raft_quorum_majority(const struct raft_quorum *self);

#endif
