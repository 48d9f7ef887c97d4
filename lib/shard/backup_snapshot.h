/* Which transactions belong to a snapshot: the rows of every shard as they were at one instant.
 *
 * A transaction is committed exactly when every participant's vote is yes, so the rows suffice.
 * One with a yes missing was not committed at that instant, and its locks hid it from everyone. No
 * yes can have been forgotten while another shard is still READY. */
#ifndef SHARD_BACKUP_SNAPSHOT_H
#define SHARD_BACKUP_SNAPSHOT_H

#include "engine/tree.h"

/* Appends the shard's yes votes to the message's, in the arena. */
void backup_snapshot_list_votes(struct pin *shard, BarrierAck *ack, struct arena *arena);

/* Given the votes of all shards, which it sorts, lists in `seal` the transactions that are
 * committed but not applied everywhere. The list is in the arena, and points into the votes. */
void backup_snapshot_decide(PinnedVote **votes, size_t count, Barrier *seal, struct arena *arena);

/* Writes into the pin what those of them that the shard has prepared would write. */
void backup_snapshot_apply(struct pin *shard, const Barrier *seal);

#endif
