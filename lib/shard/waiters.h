/* The blocked clients that wait for keys of one shard, as its leader knows them.
 *
 * Each kvd keeps a copy of its waiters here. Nothing of it is stored or replicated: a new leader is
 * told again. Waiters with the same probe stand in a queue, and when the key can serve one, the
 * first gets a turn. That is only a hint, upon which its kvd runs an ordinary request. */
#ifndef SHARD_WAITERS_H
#define SHARD_WAITERS_H

#include "cluster/cluster_view.h"

struct shard_leader;
struct waiters;

struct waiters *waiters_create(struct shard_leader *leader, const struct cluster_view *cluster);
void waiters_destroy(struct waiters *self);

/* Takes a WAIT for this shard. */
void waiters_receive(struct waiters *self, const struct envelope *envelope);

/* For each entry that joins the log. The keys are looked at in the next waiters_wake(). */
void waiters_note_changes(struct waiters *self, const Changes *changes);

/* Adds to the results of a request's probes the place that its sender would get. The first that has
 * found something also learns whether all of that is due to those who wait already. */
void waiters_complete_results(struct waiters *self, Op *const *probes, Result **results,
                              size_t count);

/* Gives out the turns that are due. */
void waiters_wake(struct waiters *self);

/* Call it now and then: it passes over those who do not take their turns. */
void waiters_tick(struct waiters *self, uint64_t now_us);

#endif
