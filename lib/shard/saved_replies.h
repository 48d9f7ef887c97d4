/* The replies that a shard saves, one for each session, so that a request is applied only once. */
#ifndef SHARD_SAVED_REPLIES_H
#define SHARD_SAVED_REPLIES_H

#include "shard/shard_leader.h"

/* The sequence of the session's latest request; 0 if there is none. */
uint64_t saved_replies_sequence(struct shard_leader *leader, Bytes session);

/* The session's reply, in the arena, if it is to this request or a later one. */
SavedReply *saved_replies_find(struct shard_leader *leader, const RequestId *id,
                               struct arena *arena);

/* All of a packed reply but its results and its failure, which are not read. */
struct saved_head {
    uint64_t sequence;
    uint64_t fingerprint;
    uint64_t saved_at_ms;
    uint64_t large_bytes; /* the size of the whole, if it has results and is large; or 0 */
};

struct saved_head saved_replies_head(const struct shard_leader *leader, Bytes packed);

/* Replicates that the session's reply, if it is large, has lost its results. What stays still keeps
 * the request from being applied again. Returns whether it was large. */
bool saved_replies_drop_results(struct shard_leader *leader, Bytes session);

/* The row that saves a reply, in the arena. It must be replicated. */
Row saved_replies_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                      struct arena *arena);

/* For a reply whose vote is about to commit: whether the replicas may save it from the vote. If
 * not, it needs saved_replies_row(). */
bool saved_replies_leave_to_vote(struct shard_leader *leader, Bytes session,
                                 const SavedReply *reply);

#endif
