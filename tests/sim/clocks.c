/* A daemon's clocks, as functions of the simulated time. */
#include "tests/sim/clocks.h"

#define MILLION ((uint64_t)1000000)
#define FIRST_WALL_US (1800000000 * SECOND_US)
#define WALL_SKEW_MAX_US (20 * MILLISECOND_US)
#define UPTIME_MAX_US (MILLION * SECOND_US)

/* The rate is at either limit of the drift, or exact. */
struct clocks clocks_draw(struct timeline *timeline, const struct shape *shape)
{
    struct clocks self = {.timeline = timeline};

    self.rate_ppm = MILLION - shape->drift_ppm + shape->drift_ppm * timeline_pick(timeline, 3);
    self.wall_base_us = FIRST_WALL_US + timeline_between(timeline, 0, WALL_SKEW_MAX_US);
    return self;
}

static uint64_t counted_us(const struct clocks *self)
{
    return self->timeline->now_us * self->rate_ppm / MILLION;
}

void clocks_reboot(struct clocks *self)
{
    self->boot_base_us =
        timeline_spread(self->timeline, SECOND_US, UPTIME_MAX_US) - counted_us(self);
}

uint64_t clocks_boot_us(const struct clocks *self)
{
    return self->boot_base_us + counted_us(self);
}

uint64_t clocks_wall_us(const struct clocks *self)
{
    return self->wall_base_us + self->timeline->now_us + (uint64_t)self->wall_error_us;
}

int64_t clocks_true_wall_ms(const struct timeline *timeline)
{
    return (int64_t)((FIRST_WALL_US + timeline->now_us) / MILLISECOND_US);
}

uint64_t clocks_when(const struct clocks *self, uint64_t boot_us)
{
    if (boot_us == NEVER) {
        return NEVER;
    }
    if (boot_us <= clocks_boot_us(self)) {
        return self->timeline->now_us;
    }
    return ((boot_us - self->boot_base_us) * MILLION + self->rate_ppm - 1) / self->rate_ppm;
}
