/* Exponential backoff. The caller counts the failures, and adds any jitter. */
#ifndef BASE_BACKOFF_H
#define BASE_BACKOFF_H

#include "base/units.h"

/* `first_us`, doubled so many times, but never more than `max_us`. No count overflows it. */
static inline uint64_t backoff_us(uint64_t first_us, uint64_t max_us, uint64_t doublings)
{
    const uint64_t bits = 64;

    return doublings < bits && first_us <= max_us >> doublings ? first_us << doublings : max_us;
}

#endif
