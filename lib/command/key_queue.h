/* Lets one coordinator's transactions that write the same key take turns, first come first served.
 *
 * Wait-die settles any conflict, but each loser costs a replicated no and the undoing of its other
 * votes, so under heavy contention little else would get done. With turns, only transactions of
 * different coordinators still meet in the shards. Safety does not rest on this. */
#ifndef COMMAND_KEY_QUEUE_H
#define COMMAND_KEY_QUEUE_H

#include <sys/queue.h>

#include "base/table.h"
#include "proto/message.h"

struct queue_entry {
    struct place *places; /* one for each operation that writes a key */
    size_t place_count;
    size_t blocked_places;
    enum {
        ENTRY_OUT,
        ENTRY_BLOCKED,
        ENTRY_READY,
        ENTRY_TAKEN
    } state;
    TAILQ_ENTRY(queue_entry) link;
};

struct key_queue {
    struct table last_places; /* by the hash of a key */
    TAILQ_HEAD(, queue_entry) ready;
};

void key_queue_init(struct key_queue *self);
void key_queue_release(struct key_queue *self);

/* Its places live in the arena. */
struct queue_entry queue_entry_for(Op *const *ops, size_t op_count, struct arena *arena);

/* Joins the end of every key's queue at once, so no two turns can wait for each other. */
void key_queue_join(struct key_queue *self, struct queue_entry *entry);

/* The next that is first in all its queues, or NULL. It stays first until it leaves. */
struct queue_entry *key_queue_take(struct key_queue *self);

/* In any state. */
void key_queue_leave(struct key_queue *self, struct queue_entry *entry);

#endif
