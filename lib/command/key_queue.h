/* Queues the requests that write the same key, and combines those that wait for it.
 *
 * A transaction across shards holds its keys for a round of flushes, so one at a time would allow a
 * hot key a few hundred a second. Requests that wait are concurrent, and any order among them is
 * right: so all that wait only for each other run as one transaction. Safety does not rest on this:
 * locks and checks settle any conflict, at the price of an abort. */
#ifndef COMMAND_KEY_QUEUE_H
#define COMMAND_KEY_QUEUE_H

#include <sys/queue.h>

#include "base/table.h"
#include "proto/message.h"

struct queue_entry {
    /* For the owner. */
    size_t size_bytes;
    bool is_solo;              /* it is never combined */
    struct queue_entry *next;  /* in its group, once taken */
    uint64_t awaited_key_hash; /* if not 0, it has had to wait for this key */
    enum {
        ENTRY_OUT,
        ENTRY_BLOCKED,
        ENTRY_READY,
        ENTRY_TAKEN
    } state;

    struct place *places; /* one for each key that it writes or checks */
    size_t place_count;
    size_t blocked_places;
    size_t places_behind_group;
    uint64_t group; /* for which that was counted */
    TAILQ_ENTRY(queue_entry) link;
};

struct key_queue {
    struct table last_places; /* by the hash of a key */
    TAILQ_HEAD(, queue_entry) ready;
    uint64_t last_group;
};

void key_queue_init(struct key_queue *self);
void key_queue_release(struct key_queue *self);

/* Its places live in the arena. */
struct queue_entry queue_entry_for(Op *const *ops, size_t op_count, struct arena *arena);

/* Joins the end of every key's queue at once, so no two entries can wait for each other. One that
 * checks a key which those before it write becomes solo: it is likely to fail. */
void key_queue_join(struct key_queue *self, struct queue_entry *entry);

/* The next entry that is first in all its queues, or NULL. Through `next` come those that can run
 * with it, in their order. Each keeps its places until it leaves. */
struct queue_entry *key_queue_take(struct key_queue *self);

/* Adds to a group that was taken those that have since come to wait only for it. */
void key_queue_extend(struct key_queue *self, struct queue_entry *first);

/* In any state. */
void key_queue_leave(struct key_queue *self, struct queue_entry *entry);

#endif
