/* A daemon's two clocks: one that drifts, and a wall clock that may be wrong. */
#ifndef SIM_CLOCKS_H
#define SIM_CLOCKS_H

#include "tests/sim/shape.h"

struct clocks {
    struct timeline *timeline;
    uint64_t boot_base_us;
    uint64_t rate_ppm;
    uint64_t wall_base_us;
    int64_t wall_error_us;
};

struct clocks clocks_draw(struct timeline *timeline, const struct shape *shape);

/* The machine may have been restarted along with the daemon, and its clock have begun afresh. */
void clocks_reboot(struct clocks *self);

uint64_t clocks_boot_us(const struct clocks *self);
uint64_t clocks_wall_us(const struct clocks *self);

/* What a wall clock without skew or error shows. */
int64_t clocks_true_wall_ms(const struct timeline *timeline);

/* The first simulated time at which clocks_boot_us() has reached this. NEVER stays NEVER. */
uint64_t clocks_when(const struct clocks *self, uint64_t boot_us);

#endif
