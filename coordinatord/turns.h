/* Lets one coordinator's transactions that write the same key take turns, first come first served.
 *
 * Wait-die settles any conflict, but each loser costs a replicated no and the undoing of its other
 * votes, so under heavy contention little else would get done. With turns, only transactions of
 * different coordinators still meet in the shards. Safety does not rest on this. */
#ifndef COORDINATORD_TURNS_H
#define COORDINATORD_TURNS_H

#include <sys/queue.h>

#include "base/table.h"
#include "proto/message.h"

struct turn {
    struct place *places; /* one for each operation that writes a key */
    size_t place_count;
    size_t blocked_places;
    enum {
        TURN_OUT,
        TURN_BLOCKED,
        TURN_READY,
        TURN_TAKEN
    } state;
    TAILQ_ENTRY(turn) link;
};

struct turns {
    struct table last_places; /* by the hash of a key */
    TAILQ_HEAD(, turn) ready;
};

void turns_init(struct turns *self);
void turns_release(struct turns *self);

/* Its places live in the arena. */
struct turn turn_for(Op *const *ops, size_t op_count, struct arena *arena);

/* Joins the end of every key's queue at once, so no two turns can wait for each other. */
void turns_join(struct turns *self, struct turn *turn);

/* The next that is first in all its queues, or NULL. It stays first until it leaves. */
struct turn *turns_take(struct turns *self);

/* In any state. */
void turns_leave(struct turns *self, struct turn *turn);

#endif
