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

struct wait_queue {
    Op probe;
    size_t length;

    TAILQ_HEAD(waiter_list, queued_waiter) waiters;
    struct queued_waiter *last_joined; /* or NULL */
    size_t turns_held;
    uint64_t turns_in_a_row;
    uint64_t empty_since_us; /* NEVER while the key has something */

    uint64_t name_hash;
    struct wait_queue *next_with_hash;
    TAILQ_ENTRY(wait_queue) link; /* while it is changed */
    bool is_changed;
    uint8_t room[];
};

struct wait_queues {
    struct table by_name_hash;
    TAILQ_HEAD(, wait_queue) changed;
    uint64_t salt;
};

void wait_queues_init(struct wait_queues *self, uint64_t salt);

/* Once all have left. */
void wait_queues_release(struct wait_queues *self);

/* NULL if nobody waits for that. */
struct wait_queue *wait_queues_find(const struct wait_queues *self, const Op *probe);

/* Each of these marks the waiter's queue as changed. The probe is copied. */
void wait_queues_join(struct wait_queues *self, struct queued_waiter *waiter, const Op *probe);
void wait_queues_leave(struct wait_queues *self, struct queued_waiter *waiter);
void wait_queues_end_turn(struct wait_queues *self, struct queued_waiter *waiter, bool is_overdue);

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
