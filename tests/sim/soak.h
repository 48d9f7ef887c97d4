/* Runs a range of seeds in several processes, and reports on them all. */
#ifndef SIM_SOAK_H
#define SIM_SOAK_H

#include <stdbool.h>
#include <stdint.h>

enum {
    SOAK_JOBS_MAX = 256
};

/* Gives up after `failures_max` failing seeds. True if all passed and every rare path was reached.
 */
bool soak(uint64_t first_seed, uint64_t last_seed, unsigned jobs, unsigned failures_max);

#endif
