/* Checks all that users read: lists, balances, the baton, keys that expire, and scans. */
#ifndef SIM_READ_CHECKS_H
#define SIM_READ_CHECKS_H

#include "tests/sim/job.h"
#include "tests/sim/timeline.h"

/* The jobs are in the order of their numbers. Those whose fate is UNKNOWN were applied. */
void read_checks_check(struct timeline *timeline, bool time_was_right, struct job *const *jobs,
                       size_t job_count);

/* The value that a GET found, as a number; 0 for an absent key. */
int64_t result_number(const Result *result);

#endif
