/* One shard's locks, with conflicts settled by age (wait-die).
 *
 * A transaction waits only for younger ones, and dies if an older one is in its way, so waits form
 * no cycle; it keeps its age when it is retried, so it ends up the oldest. A request within one
 * shard holds nothing while it waits and is done the moment it is let through, so it never needs to
 * die. */
#ifndef SHARD_LOCKS_H
#define SHARD_LOCKS_H

#include <sys/queue.h>

#include "shard/lock_set.h"

TAILQ_HEAD(lock_list, lock_owner);

struct lock_owner {
    struct lock_set set;
    Age age;
    bool holds;   /* it keeps the locks until an outcome: it is a transaction */
    bool fetches; /* for the third route, which will write what it reserves */

    /* While it waits, called when its way may be clear. It may release this owner but no other. */
    void (*try_again)(struct lock_owner *self);

    struct lock_list *list; /* the locks' own; NULL at first */
    TAILQ_ENTRY(lock_owner) link;
};

enum lock_verdict {
    LOCK_GRANTED,
    LOCK_WAIT,
    LOCK_DIE,
};

struct locks;

struct locks *locks_create(void);

/* Leaves the owners alone. */
void locks_destroy(struct locks *self);

/* Whether nothing is in anyone's way. */
bool locks_are_idle(const struct locks *self);

/* Changes nothing: the owner acts on the verdict with the functions below. */
enum lock_verdict locks_judge(const struct locks *self, const struct lock_owner *owner);

/* Returns false if it was waiting already. */
bool locks_wait(struct locks *self, struct lock_owner *owner);
void locks_hold(struct locks *self, struct lock_owner *owner);

/* For any owner, whether it holds, waits or neither. */
void locks_release(struct locks *self, struct lock_owner *owner);

/* Keeps younger requests off what this owner has read, so that its next request finds it unchanged.
 * Older ones pass. This is only for progress, and is lost with the leader. */
void locks_reserve(struct locks *self, const struct lock_owner *owner, uint64_t until_us);
void locks_end_reservation(struct locks *self, const Age *age);
void locks_expire_reservations(struct locks *self, uint64_t now_us);

/* If anything was released, lets the waiters try again, oldest first. */
void locks_review(struct locks *self);

#endif
