/* Checks of waiting that need a cluster at rest. Each runs the timeline until it is done. */
#ifndef SIM_JOBS_CALM_CHECKS_H
#define SIM_JOBS_CALM_CHECKS_H

#include "tests/sim/jobs/job_connection.h"

struct calm {
    const struct world *world;
    struct timeline *timeline;
    struct arena *arena;
};

/* Any node that is in the ring. */
unsigned calm_pick_node(const struct calm *self);

void calm_let_pass(const struct calm *self, uint64_t duration_us);

/* Sends it until it has been run, and returns its reply, which is no error. */
const struct model_reply *calm_call(const struct calm *self, const char *command);

_Noreturn void calm_fail(const struct calm *self, const char *command,
                         const struct model_reply *reply);

/* An element that comes while its waiter is on the way to its queue wakes it too. */
void calm_check_races(const struct calm *self);

/* Waiters on any nodes get the elements of one push in the order in which they came. */
void calm_check_order(const struct calm *self);

#endif
