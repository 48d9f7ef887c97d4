/* The "state on all servers" of the dissertation's figure 3.1. The other modules read it, and
 * change it through these functions, which keep the log, its memberships and the disk in step. */
#ifndef RAFT_STATE_H
#define RAFT_STATE_H

#include "raft/log.h"
#include "raft/membership.h"
#include "raft/storage.h"

struct raft_state {
    struct raft_options options;
    uint64_t term;
    uint64_t vote;
    uint64_t commit_index;
    struct raft_log log;
    struct raft_membership *membership; /* the latest */
    struct raft_storage storage;
};

void raft_state_init(struct raft_state *self, const struct raft_options *options,
                     const struct raft_stored *stored);
void raft_state_release(struct raft_state *self);

void raft_state_enter_term(struct raft_state *self, uint64_t term);

/* Returns false if this term's vote went to another. */
bool raft_state_vote(struct raft_state *self, uint64_t candidate);

/* The data of a MEMBERSHIP entry must be valid. */
void raft_state_append(struct raft_state *self, uint64_t term, RaftEntry__Kind kind, Bytes data);

/* Drops the entries after `index`; none of them may be committed. */
void raft_state_truncate(struct raft_state *self, uint64_t index);

/* Never lowers the commit index. */
void raft_state_commit(struct raft_state *self, uint64_t index);

void raft_state_compact(struct raft_state *self, uint64_t index);

/* Replaces the whole log by a snapshot. */
void raft_state_install(struct raft_state *self, const struct raft_base *base);

/* Fills in what there is to store. */
void raft_state_ready(struct raft_state *self, uint64_t ticket, struct arena *arena,
                      struct raft_ready *out);

/* Whether the current term, the term and its vote, or the whole log is on disk. */
bool raft_state_term_is_durable(const struct raft_state *self);
bool raft_state_vote_is_durable(const struct raft_state *self);
bool raft_state_log_is_durable(const struct raft_state *self);

bool raft_state_is_voter(const struct raft_state *self);
bool raft_state_membership_is_committed(const struct raft_state *self);

#endif
