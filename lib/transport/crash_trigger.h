/* The crash point that is armed in this process. A zeroed struct has none. */
#ifndef TRANSPORT_CRASH_TRIGGER_H
#define TRANSPORT_CRASH_TRIGGER_H

#include "transport/crash_points.h"

struct crash_trigger {
    bool armed;
    struct crash_point point;
};

/* Reads and removes the CRASH_POINT_FILE of the directory, if it is there, and arms its point. */
void crash_trigger_arm_from(struct crash_trigger *self, const char *directory, enum peer_kind role);

/* Whether the daemon is to die at this. `message` is NULL for a step. */
bool crash_trigger_matches(const struct crash_trigger *self, enum crash_event event,
                           unsigned subject, const void *message);

/* Logs the point and kills the process. */
_Noreturn void crash_trigger_fire(const struct crash_trigger *self);

static inline void crash_trigger_reach(const struct crash_trigger *self, enum crash_event event,
                                       unsigned subject, const void *message)
{
    if (self->armed && crash_trigger_matches(self, event, subject, message)) {
        crash_trigger_fire(self);
    }
}

#endif
