/* A timer that can be brought forward. */
#include "tests/sim/timer.h"

static void on_time(void *context, uint64_t at_us)
{
    struct timer *self = context;

    if (at_us == self->due_us) {
        self->due_us = NEVER;
        self->ring(self->context);
    }
}

/* After each of many turns a daemon asks for the same next heartbeat: one event serves them all. */
void timer_set(struct timer *self, uint64_t at_us)
{
    at_us = max_u64(at_us, self->timeline->now_us + 1);
    if (at_us >= self->due_us) {
        return;
    }

    self->due_us = at_us;
    if (at_us != self->distant_us) {
        self->distant_us = max_u64(self->distant_us, at_us);
        timeline_after(self->timeline, at_us - self->timeline->now_us, on_time, self, at_us);
    }
}
