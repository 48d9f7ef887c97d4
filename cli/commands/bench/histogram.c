/* A histogram whose buckets widen with the value, so that the relative error is the same in all. */
#include "cli/commands/bench/histogram.h"

#include "base/units.h"

static uint64_t bucket_of(uint64_t value)
{
    if (value < HISTOGRAM_STEPS) {
        return value;
    }

    uint64_t highest_bit = 63 - (uint64_t)__builtin_clzll(value);
    uint64_t dropped_bits = highest_bit - HISTOGRAM_STEP_BITS;
    return dropped_bits * HISTOGRAM_STEPS + (value >> dropped_bits);
}

static uint64_t largest_in(uint64_t bucket)
{
    if (bucket < HISTOGRAM_STEPS) {
        return bucket;
    }

    uint64_t dropped_bits = bucket / HISTOGRAM_STEPS - 1;
    uint64_t kept = HISTOGRAM_STEPS + bucket % HISTOGRAM_STEPS;
    return kept << dropped_bits | (((uint64_t)1 << dropped_bits) - 1);
}

void histogram_add(struct histogram *self, uint64_t value)
{
    self->buckets[bucket_of(value)]++;
    self->count++;
    self->max = max_u64(self->max, value);
}

uint64_t histogram_percentile(const struct histogram *self, unsigned percent)
{
    uint64_t rank = max_u64(1, (self->count * percent + 99) / 100);
    uint64_t seen = 0;

    for (uint64_t bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
        seen += self->buckets[bucket];
        if (seen >= rank) {
            return min_u64(largest_in(bucket), self->max);
        }
    }
    return 0;
}
