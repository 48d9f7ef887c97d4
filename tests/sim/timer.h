/* Calls a handler once, at the earliest of the times that were asked for. */
#ifndef SIM_TIMER_H
#define SIM_TIMER_H

#include "tests/sim/timeline.h"

/* Must stay in place until no event is left. */
struct timer {
    struct timeline *timeline;
    void (*ring)(void *context);
    void *context;
    uint64_t due_us;     /* NEVER if it is not set */
    uint64_t distant_us; /* the latest time for which an event was scheduled */
};

static inline struct timer timer_of(struct timeline *timeline, void (*ring)(void *context),
                                    void *context)
{
    return (struct timer){timeline, ring, context, NEVER, 0};
}

/* A time that has passed means in a moment. */
void timer_set(struct timer *self, uint64_t at_us);

#endif
