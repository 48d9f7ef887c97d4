/* Takes a list of commands to the cluster, a piece at a time, and sends their replies. */
#ifndef KVD_RESP_RUN_H
#define KVD_RESP_RUN_H

#include "kvd/resp/piece.h"

/* Called when a piece has been answered. May free the run. */
typedef void run_callback(struct resp_client *client);

/* The owner fills in the first part, and zeroes the rest. */
struct run {
    struct resp_client *client;
    struct arena *arena;
    struct batch_call *steps;              /* those not yet answered */
    const struct transaction *transaction; /* if they are those of an EXEC that is not answered */

    run_callback *callback;
    struct piece piece;  /* under way */
    uint64_t started_us; /* of that, or of the first that it was cut from; otherwise 0 */

    /* See pubsub_piece.h. */
    uint64_t hold; /* the session with the broker in which it has one, or 0 */
    unsigned announcements;
};

bool run_is_done(const struct run *self);

/* Returns true if the callback is to come, and false if the piece is answered already. */
bool run_next_piece(struct run *self, run_callback *callback);

/* For pubsub_piece.c and blocked_piece.c. The first sends the piece's operations. The others end
 * the piece, and do not call back: `reply` is NULL if no step needs one, and the error goes to a
 * transaction as a whole, or else to each call that needed the cluster. */
void run_submit(struct run *self);
void run_answer(struct run *self, const Reply *reply);
void run_fail(struct run *self, const char *text);

/* One reply ends the whole run. */
void run_answer_whole(struct run *self, Bytes reply);

#endif
