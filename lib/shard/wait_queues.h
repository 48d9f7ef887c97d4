/* Queues of waiters, one for each probe, and the rule for whose turn it is. */
#ifndef SHARD_WAIT_QUEUES_H
#define SHARD_WAIT_QUEUES_H

#include <sys/queue.h>

#include "base/table.h"
#include "proto/message.h"

/* The owner sets `since_us`, and zeroes the rest. */
struct queued_waiter {
    uint64_t since_us;
    struct wait_queue *queue;
    TAILQ_ENTRY(queued_waiter) link;
    enum {
        WAITER_ASLEEP,
        WAITER_HAS_TURN,
        WAITER_OVERDUE, /* it was woken, and no longer holds up the others */
    } state;
};

enum chain_kind {
    CHAIN_BY_NAME,
    CHAIN_BY_PROBE,
    CHAIN_KINDS,
};

struct wait_queue {
    Op probe;
    size_t length;

    TAILQ_HEAD(waiter_list, queued_waiter) waiters;
    struct queued_waiter *last_joined; /* or NULL */
    size_t turns_held;
    uint64_t turns_in_a_row;
    uint64_t empty_since_us; /* NEVER while the key has something */

    /* The two chains that it is in, of queues with the same hash. */
    struct queue_chain {
        uint64_t hash;
        struct wait_queue *previous;
        struct wait_queue *next;
    } chains[CHAIN_KINDS];

    TAILQ_ENTRY(wait_queue) link; /* while it is changed */
    bool is_changed;
    uint8_t room[];
};

struct wait_queues {
    struct table chains[CHAIN_KINDS]; /* the first of each, by its hash */
    TAILQ_HEAD(, wait_queue) changed;
    uint64_t salt;
};

void wait_queues_init(struct wait_queues *self, uint64_t salt);

/* Once all have left. */
void wait_queues_release(struct wait_queues *self);

static inline bool wait_queues_are_empty(const struct wait_queues *self)
{
    return self->chains[CHAIN_BY_NAME].count == 0;
}

/* NULL if nobody waits for that. */
struct wait_queue *wait_queues_find(const struct wait_queues *self, const Op *probe);

/* Each of these marks the waiter's queue as changed. The probe is copied. */
void wait_queues_join(struct wait_queues *self, struct queued_waiter *waiter, const Op *probe);
void wait_queues_leave(struct wait_queues *self, struct queued_waiter *waiter);
void wait_queues_end_turn(struct wait_queues *self, struct queued_waiter *waiter, bool is_overdue);

/* Lets its waiters have as many turns at once as any queue does. */
void wait_queues_hurry(struct wait_queues *self, struct wait_queue *queue);

/* These mark the queues of a key in any database, and all queues. */
void wait_queues_note_key(struct wait_queues *self, Bytes name);
void wait_queues_note_all(struct wait_queues *self);

/* Returns a changed queue, which then no longer is; or NULL. */
struct wait_queue *wait_queues_take_changed(struct wait_queues *self);

/* The most turns that the queue would let its waiters hold at once. */
uint64_t wait_queue_window(const struct wait_queue *self);

/* Calls `wake` for each waiter that gets a turn, given probe_supply(). It must change no queue. */
typedef void waiter_waker(void *context, struct queued_waiter *waiter);
void wait_queue_give_turns(struct wait_queue *self, uint64_t supply, uint64_t now_us,
                           waiter_waker *wake, void *context);

#endif
