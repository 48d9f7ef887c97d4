/* How many durations fell into each of a few buckets, which double in width. */
#ifndef BASE_DURATIONS_H
#define BASE_DURATIONS_H

#include <stddef.h>

#include "base/units.h"

enum {
    DURATION_BUCKETS = 20,
    DURATION_FIRST_BUCKET_US = 64,
};

/* A zeroed struct is empty. Bucket i counts those of at most DURATION_FIRST_BUCKET_US << i that fit
 * no earlier bucket; the last takes all the rest. */
struct durations {
    uint64_t total_us;
    uint64_t buckets[DURATION_BUCKETS];
};

static inline size_t duration_bucket(uint64_t duration_us)
{
    if (duration_us <= DURATION_FIRST_BUCKET_US) {
        return 0;
    }

    int doublings = 64 - __builtin_clzll((duration_us - 1) / DURATION_FIRST_BUCKET_US);
    return min_u64((uint64_t)doublings, DURATION_BUCKETS - 1);
}

static inline void durations_add(struct durations *self, uint64_t duration_us)
{
    self->buckets[duration_bucket(duration_us)]++;
    self->total_us += duration_us;
}

#endif
