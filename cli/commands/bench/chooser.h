/* Draws the numbers of keys: all equally often, or a few far more often than the rest. */
#ifndef CLI_COMMANDS_BENCH_CHOOSER_H
#define CLI_COMMANDS_BENCH_CHOOSER_H

#include <stdbool.h>

#include "base/prng.h"

/* As in YCSB: key n is drawn in proportion to 1 / (n + 1) to this power. */
#define ZIPFIAN_SKEW 0.99

struct chooser {
    uint64_t count;
    bool is_zipfian;
    double least_area;
    double most_area;
};

/* `count` is not 0. Neither takes time or memory that grows with it. */
struct chooser chooser_uniform(uint64_t count);
struct chooser chooser_zipfian(uint64_t count);

/* From 0 to `count - 1`. */
uint64_t chooser_next(const struct chooser *self, struct prng *prng);

#endif
