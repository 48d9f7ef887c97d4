/* What a leader knows of one follower's log, and what it may send next (§3.5, §10.2.2).
 *
 * While probing, only heartbeats go out, each naming the entry before `next_index`. Once the
 * follower holds that entry, entries are pipelined, up to a window of unacknowledged bytes. The
 * heartbeats then name the last entry sent: a follower that lost some rejects them, and one that is
 * only slow to flush does not. So nothing is ever sent again on a timer. */
#ifndef RAFT_PROGRESS_H
#define RAFT_PROGRESS_H

#include "raft/log.h"
#include "raft/raft.h"

struct follower_progress {
    uint64_t match_index;
    uint64_t next_index;
    uint64_t window_offset; /* the log offset at which the unacknowledged bytes start */
    uint64_t attempt;       /* see RaftMessage */
    uint64_t match_before;  /* `match_index` when this attempt began */
    bool probing;
    bool rejected; /* it has said that its log does not match beyond `next_index - 1` */
};

/* Takes it that the follower holds the whole log, and pipelines from there. */
void raft_progress_init(struct follower_progress *self, const struct raft_log *log);

/* What was in flight may be lost: sends no entries until the follower has said where it is. */
void raft_progress_probe(struct follower_progress *self);

/* The follower matches up to `checked_index`, and has flushed up to `flushed_index`. */
void raft_progress_accepted(struct follower_progress *self, const struct raft_log *log,
                            uint64_t flushed_index, uint64_t checked_index);

/* Returns whether there is a new place to probe. */
bool raft_progress_rejected(struct follower_progress *self, const struct raft_log *log,
                            const RaftMessage *rejection);

/* The entry that the next APPEND or HEARTBEAT names. */
uint64_t raft_progress_previous_index(const struct follower_progress *self,
                                      const struct raft_log *log);

bool raft_progress_can_send(const struct follower_progress *self, const struct raft_log *log,
                            const struct raft_options *options);

/* Counts one APPEND's worth of entries as sent, and returns how many. Needs can_send. */
size_t raft_progress_send(struct follower_progress *self, const struct raft_log *log,
                          const struct raft_options *options);

bool raft_progress_needs_snapshot(const struct follower_progress *self, const struct raft_log *log);

#endif
