/* Takes what the groups have to store and to send at the end of a turn, and tells them of flushes.
 */
#ifndef REPLICA_DISPATCH_H
#define REPLICA_DISPATCH_H

#include "replica/replica.h"

/* The owner sets the first two members, and zeroes the rest. */
struct dispatch {
    const struct replica_services *services;
    struct replica *const *replicas; /* by group */

    struct ready_set unflushed; /* waiting for the journal */
    struct ready_set throttled; /* waiting for room on a link */
    struct ready_set resting;   /* with entries that nobody waits for */
    uint64_t rest_ends_us;      /* while any group rests */
    uint64_t last_record[SHARDS_MAX];
};

/* Takes the output of the groups that are awake, and with `leaves_none` of those that rest too.
 * Returns the earliest of their Raft deadlines. */
uint64_t dispatch_output(struct dispatch *self, bool leaves_none, uint64_t now_us);

/* When dispatch_output() must run again. */
uint64_t dispatch_deadline_us(const struct dispatch *self);

/* More of the journal is durable. */
void dispatch_note_flushes(struct dispatch *self, uint64_t now_us);

#endif
