/* Producers and blocked consumers, which pass numbered jobs through lists, sorted sets and a
 * consumer group. They fail the run if a job is lost or doubled, or stays beside a waiter. */
#ifndef SIM_JOBS_JOB_QUEUES_H
#define SIM_JOBS_JOB_QUEUES_H

#include "tests/sim/world.h"

struct job_queues;

/* They do nothing unless the shape asks for them. */
struct job_queues *job_queues_create(const struct world *world);

/* Once no event is left. */
void job_queues_destroy(struct job_queues *self);

/* Some jobs are added, and a consumer may hang up. */
void job_queues_stir(struct job_queues *self);

/* No more are added. */
void job_queues_stop(struct job_queues *self);

/* For a cluster that has come to rest: runs the timeline until all is checked, and hangs up. */
void job_queues_finish(struct job_queues *self, bool with_coordinators);

#endif
