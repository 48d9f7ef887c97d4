/* The replies that a shard saves, one for each session, so that a request is applied only once. */
#ifndef SHARD_SAVED_REPLIES_H
#define SHARD_SAVED_REPLIES_H

#include "shard/shard_leader.h"

/* The sequence of the session's latest request; 0 if there is none. */
uint64_t saved_replies_sequence(struct shard_leader *leader, Bytes session);

/* The session's reply, in the arena, if it is to this request or a later one. */
SavedReply *saved_replies_find(struct shard_leader *leader, const RequestId *id,
                               struct arena *arena);

/* The row that saves a reply, in the arena. */
Row saved_replies_row(struct shard_leader *leader, Bytes session, SavedReply *reply,
                      struct arena *arena);

#endif
