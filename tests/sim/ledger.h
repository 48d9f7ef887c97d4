/* Records what users were told, and fails the run if it was not true. */
#ifndef SIM_LEDGER_H
#define SIM_LEDGER_H

#include "tests/sim/job.h"
#include "tests/sim/shape.h"

struct ledger;

struct ledger *ledger_create(struct timeline *timeline, const struct shape *shape);
void ledger_destroy(struct ledger *self);

/* Before each call. Jobs are first called in the order of their numbers. */
void ledger_on_call(struct ledger *self, struct job *job);

/* Sets the job's fate. `request` is as the client left it; it and the reply live in `arena`. */
void ledger_on_reply(struct ledger *self, struct job *job, const Request *request,
                     const Reply *reply, struct arena *arena);

/* The last job has read everything, and no other call is open. */
void ledger_close(struct ledger *self);

#endif
