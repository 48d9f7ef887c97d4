/* Repeatable pseudo-random numbers (SplitMix64), for jitter and tests. Not for secrets. */
#ifndef BASE_PRNG_H
#define BASE_PRNG_H

#include <stdint.h>

/* Any state is a good seed. */
struct prng {
    uint64_t state;
};

static inline uint64_t prng_next(struct prng *self)
{
    self->state += 0x9e3779b97f4a7c15U;

    uint64_t mixed = self->state;
    mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111ebU;
    return mixed ^ (mixed >> 31);
}

/* From 0 to `bound - 1`; `bound` is not 0. */
static inline uint64_t prng_below(struct prng *self, uint64_t bound)
{
    return prng_next(self) % bound;
}

#endif
