/* Takes a list of calls to the cluster, in as many requests as they need, and sends their replies.
 */
#ifndef KVD_RESP_RUN_H
#define KVD_RESP_RUN_H

#include "kvd/resp/command.h"

/* Called when the last reply has been sent. May free the run. */
typedef void run_callback(struct resp_client *client);

/* The owner fills in the first part, and zeroes the rest. */
struct run {
    struct resp_client *client;
    struct arena *arena;
    run_callback *callback;
    struct call *calls;                    /* those not yet answered */
    const struct transaction *transaction; /* if the calls are those of an EXEC */
    struct plan plan;

    bool one_by_one; /* the calls failed together, so each now gets a request of its own */

    /* For calls that preview their keys, and start over if one has changed. */
    Age *age;
    uint64_t deadline_us;
    unsigned tries;
};

/* Both return true if the callback is to come, and false if all is answered already. The first is
 * for calls whose operations are in the plan; the second is for one call, or one transaction. */
bool run_planned(struct run *self);
bool run_unplanned(struct run *self);

/* Frees what the run itself has taken. */
void run_release(struct run *self);

#endif
