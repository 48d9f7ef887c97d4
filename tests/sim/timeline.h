/* The simulated time, the events still to come, the one source of chance, and the trace. */
#ifndef SIM_TIMELINE_H
#define SIM_TIMELINE_H

#include "base/bytes.h"
#include "base/prng.h"
#include "base/units.h"

/* Events cannot be cancelled: a handler tells from its argument whether it is out of date. */
typedef void event_handler(void *context, uint64_t argument);

struct timeline {
    uint64_t seed;
    uint64_t now_us;
    struct prng prng;
    bool tracing;
    uint64_t trace_hash; /* the same with and without `tracing` */

    struct event *heap;
    size_t event_count;
    size_t capacity;
    uint64_t events_scheduled;
};

struct timeline timeline_begin(uint64_t seed, bool tracing);
void timeline_release(struct timeline *self);

/* Events at the same time run in the order in which they were scheduled. */
void timeline_after(struct timeline *self, uint64_t delay_us, event_handler *handler, void *context,
                    uint64_t argument);

/* Runs the next event. False if there is none. */
bool timeline_step(struct timeline *self);

/* From `low` to `high`, both included. */
uint64_t timeline_between(struct timeline *self, uint64_t low, uint64_t high);

/* Likewise, but each order of magnitude is as likely as any other. `low` is not 0. */
uint64_t timeline_spread(struct timeline *self, uint64_t low, uint64_t high);

/* From 0 to `count - 1`. */
unsigned timeline_pick(struct timeline *self, size_t count);

/* A position in `weights`, as likely as its weight; `count` if they are all 0. */
size_t timeline_pick_weighted(struct timeline *self, const unsigned *weights, size_t count);

/* True once in so many calls; never with 0. */
bool timeline_one_in(struct timeline *self, uint64_t odds);

/* Makes the bytes, and the present time, part of the trace's hash. */
void timeline_witness(struct timeline *self, uint64_t tag, Bytes bytes);

/* Prints a line of the trace, if that is on. */
__attribute__((format(printf, 2, 3))) void timeline_note(const struct timeline *self,
                                                         const char *format, ...);

/* Prints a line with the seed to standard error. */
__attribute__((format(printf, 2, 3))) void timeline_warn(const struct timeline *self,
                                                         const char *format, ...);

/* Reports a broken promise and ends the process with status 1. */
__attribute__((format(printf, 2, 3))) _Noreturn void timeline_fail(const struct timeline *self,
                                                                   const char *format, ...);

#endif
