/* Units of size and time, and the arithmetic on them that C lacks. */
#ifndef BASE_UNITS_H
#define BASE_UNITS_H

#include <stdint.h>

#define KIB ((uint64_t)1024)
#define MIB (1024 * KIB)

#define MILLISECOND_US ((uint64_t)1000)
#define SECOND_US (1000 * MILLISECOND_US)

/* A deadline that never comes. */
#define NEVER UINT64_MAX

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

#endif
