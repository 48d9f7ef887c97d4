/* Waiting, with a limit, for something that can only be polled. */
#ifndef CLI_COMMANDS_LOCAL_DEADLINE_H
#define CLI_COMMANDS_LOCAL_DEADLINE_H

#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

enum {
    DEADLINE_NAP_MS = 5
};

struct deadline {
    int64_t monotonic_ms;
};

static inline struct deadline deadline_in(int duration_ms)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (struct deadline){now.tv_sec * 1000 + now.tv_nsec / 1000000 + duration_ms};
}

static inline int deadline_left_ms(struct deadline self)
{
    int64_t left_ms = self.monotonic_ms - deadline_in(0).monotonic_ms;

    return left_ms > 0 ? (int)left_ms : 0;
}

/* Sleeps for a moment. Returns false, at once, if the deadline has passed. */
static inline bool deadline_nap(struct deadline self)
{
    if (deadline_left_ms(self) == 0) {
        return false;
    }
    poll(NULL, 0, DEADLINE_NAP_MS);
    return true;
}

#endif
