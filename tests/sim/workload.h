/* Makes up the jobs that users run. */
#ifndef SIM_WORKLOAD_H
#define SIM_WORKLOAD_H

#include "tests/sim/job.h"
#include "tests/sim/shape.h"

struct workload;

struct workload *workload_create(struct timeline *timeline, const struct shape *shape);

/* Frees the jobs too. */
void workload_destroy(struct workload *self);

/* A new job, or an earlier one that is safe to repeat. */
struct job *workload_next(struct workload *self, bool with_coordinators);

/* Reads, at one instant, the lists, accounts, counters and batons. */
struct job *workload_read_shared(struct workload *self);

/* Reads, at one instant, every key that any job has named. */
struct job *workload_read_everything(struct workload *self);

/* Lets later jobs build on what this one read. */
void workload_learn(struct workload *self, const struct job *job);

#endif
