/* Counts of durations in fixed memory, from which percentiles are read to within 1%. */
#ifndef CLI_COMMANDS_BENCH_HISTOGRAM_H
#define CLI_COMMANDS_BENCH_HISTOGRAM_H

#include <stdint.h>

/* Each doubling of the value is cut into HISTOGRAM_STEPS equal buckets. */
enum {
    HISTOGRAM_STEP_BITS = 7,
    HISTOGRAM_STEPS = 1 << HISTOGRAM_STEP_BITS,
    HISTOGRAM_BUCKETS = (64 - HISTOGRAM_STEP_BITS + 1) * HISTOGRAM_STEPS,
};

/* A zeroed struct is empty. */
struct histogram {
    uint64_t count;
    uint64_t max; /* exact */
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *self, uint64_t value);

/* The least value that `percent` of those added do not exceed, rounded up; 0 if there are none. */
uint64_t histogram_percentile(const struct histogram *self, unsigned percent);

#endif
