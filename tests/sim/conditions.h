/* Checks that a bound or a condition on the baton failed only where it could have. */
#ifndef SIM_CONDITIONS_H
#define SIM_CONDITIONS_H

#include "tests/sim/job.h"
#include "tests/sim/shape.h"

/* The jobs are as for read_checks_check(), which judges the conditions on lists. */
void conditions_check(struct timeline *timeline, const struct shape *shape, struct job *const *jobs,
                      size_t job_count);

#endif
