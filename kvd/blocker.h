/* Lets commands such as BLPOP wait, for clients of either protocol.
 *
 * A blocked command first looks at its keys, with a read. If one can serve it, its owner sends it
 * as an ordinary request, a try. Otherwise it sleeps in the queues of its keys' leaders, and looks
 * again when its turn has come. So only a try writes, and only after something was seen. */
#ifndef KVD_BLOCKER_H
#define KVD_BLOCKER_H

#include "command/command.h"
#include "kvd/router.h"

struct blocked;
struct blocker;

/* One request: the checks, and then the command with these arguments, as one operation. */
struct blocked_try {
    struct arena *arena; /* of both; retain it to keep them */
    struct args args;
    Op **checks;
    size_t check_count;

    /* For the request, and for its submission. */
    uint32_t timeout_ms;
    const bool *is_abandoned;
};

/* None is called from within a function here, other than blocker_go_on(). */
struct blocked_hooks {
    /* Must lead to blocked_on_tried() or blocked_end(). */
    void (*try)(void *context, const struct blocked_try *try);

    /* The wait has ended without a try's reply, and this is the command's. */
    void (*answer)(void *context, Bytes reply);
};

struct blocker *blocker_create(const struct settings *settings, struct host *host,
                               const struct cluster_view *cluster, struct router *router);

/* After router_destroy(), and once all have ended. */
void blocker_destroy(struct blocker *self);

/* Takes an admitted call, with its database set. Returns NULL if it is to run as any other: it is
 * not one that waits, or is malformed. What it returns lives in the call's arena. */
struct blocked *blocker_begin(struct blocker *self, const struct call *call,
                              const struct blocked_hooks *hooks, void *context);

/* Returns true if the wait has ended, and the try's reply is the command's. */
bool blocked_on_tried(struct blocked *self, const Reply *reply);

/* For one whose client has gone. Returns false if a try is under way, which is then sent no more,
 * and ends the wait with any reply. */
bool blocked_cancel(struct blocked *self);

/* Ends it at once, in any state, with no hook. */
void blocked_end(struct blocked *self);

/* Has it answered soon, with an error or as if its time were up, unless a try that is under way
 * succeeds. */
void blocked_unblock(struct blocked *self, bool is_error);

/* Whether it has had to wait, and how many have. */
bool blocked_is_waiting(const struct blocked *self);
size_t blocker_waiting_count(const struct blocker *self);

void blocker_on_wake(struct blocker *self, const struct envelope *envelope);

/* Once in each turn: ends the waits whose time is up, and starts the looks that are due. */
void blocker_go_on(struct blocker *self);

/* Returns the next deadline. Call it after whatever in a turn may begin or end a wait. */
uint64_t blocker_end_turn(struct blocker *self);

#endif
