/* One run of the simulator, from a seed to a verdict. */
#ifndef SIM_RUN_H
#define SIM_RUN_H

#include <stdbool.h>
#include <stdint.h>

#include "cluster/counters.h"
#include "tests/sim/map_tracker.h"
#include "tests/sim/redis/redis_counts.h"

/* The sums over any number of runs. */
struct tally {
    uint64_t runs;
    uint64_t simulated_us;
    uint64_t calls_done;
    uint64_t counters[COUNTER_COUNT];
    uint64_t milestones[MILESTONE_COUNT];
    uint64_t redis_counts[REDIS_COUNT_KINDS];
};

/* Returns the hash of the trace. A run that finds a fault says so and ends the process. */
uint64_t run_seed(uint64_t seed, bool tracing, struct tally *tally);

#endif
