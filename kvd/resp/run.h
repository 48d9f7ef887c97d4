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
    struct piece piece; /* under way */
};

bool run_is_done(const struct run *self);

/* Returns true if the callback is to come, and false if the piece is answered already. */
bool run_next_piece(struct run *self, run_callback *callback);

#endif
