/* Quorum reads on a replica that does not lead.
 *
 * The reads of one turn share one question to the leader, which answers with its commit index once
 * a quorum has confirmed that it still leads. When this replica has applied that much, it has every
 * write that was acknowledged before the reads began. What it cannot answer gets RETRY. */
#ifndef WORKERD_FOLLOWER_READS_H
#define WORKERD_FOLLOWER_READS_H

#include "replica/groups.h"

struct follower_reads;

struct follower_reads *follower_reads_create(struct host *host, struct groups *groups);
void follower_reads_destroy(struct follower_reads *self);

/* Takes a valid REQUEST that only reads, and is within this shard. */
void follower_reads_add(struct follower_reads *self, uint32_t shard,
                        const struct envelope *envelope);

void follower_reads_on_index(struct follower_reads *self, const ReadIndex *answer);

/* Asks, answers and gives up as is due. Returns the next deadline. */
uint64_t follower_reads_end_turn(struct follower_reads *self);

#endif
