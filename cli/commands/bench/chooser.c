/* Uniform draws, and Zipfian ones by rejection-inversion (Hörmann and Derflinger, 1996).
 *
 * Each rank owns the strip from rank - 1/2 to rank + 1/2 under the curve of weight(). The curve is
 * convex, so the strip's area is a little more than the rank's weight. A point is drawn evenly from
 * the whole area, and drawn again if it falls into a strip's excess. */
#include "cli/commands/bench/chooser.h"

#include <math.h>

static double weight(double rank)
{
    return pow(rank, -ZIPFIAN_SKEW);
}

/* The integral of weight(), and its inverse. */
static double area_up_to(double rank)
{
    return pow(rank, 1 - ZIPFIAN_SKEW) / (1 - ZIPFIAN_SKEW);
}

static double rank_at(double area)
{
    return pow(area * (1 - ZIPFIAN_SKEW), 1 / (1 - ZIPFIAN_SKEW));
}

struct chooser chooser_uniform(uint64_t count)
{
    return (struct chooser){.count = count};
}

struct chooser chooser_zipfian(uint64_t count)
{
    return (struct chooser){
        .count = count,
        .is_zipfian = true,
        .least_area = area_up_to(1.5) - weight(1),
        .most_area = area_up_to((double)count + 0.5),
    };
}

uint64_t chooser_next(const struct chooser *self, struct prng *prng)
{
    if (!self->is_zipfian) {
        return prng_below(prng, self->count);
    }

    for (;;) {
        double fraction = (double)prng_next(prng) / (double)UINT64_MAX;
        double area = self->least_area + fraction * (self->most_area - self->least_area);
        double rank = fmin(fmax(round(rank_at(area)), 1), (double)self->count);

        if (area >= area_up_to(rank + 0.5) - weight(rank)) {
            return (uint64_t)rank - 1;
        }
    }
}
