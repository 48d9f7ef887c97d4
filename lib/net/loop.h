/* The event loop, run a turn at a time, with one precise deadline. */
#ifndef NET_LOOP_H
#define NET_LOOP_H

#include <event2/event.h>
#include <stdint.h>

#include "base/error.h"

struct loop;

/* A process that does not get to run for `stall_limit_us` has stalled. NULL on failure. */
struct loop *loop_create(uint64_t stall_limit_us, struct error *error);
void loop_destroy(struct loop *self);

/* For events of all kinds. Its own timers are good to a few milliseconds. */
struct event_base *loop_base(const struct loop *self);

/* Like event_new(), but cannot fail. */
struct event *loop_new_event(struct loop *self, int descriptor, short what,
                             event_callback_fn callback, void *context);

/* Adds the event with a timeout. */
void loop_add_timed(struct event *event, uint64_t timeout_us);

/* CLOCK_BOOTTIME, read afresh. */
uint64_t loop_now_us(void);

/* Waits for events, but not past the deadline, and runs their callbacks. May return early. Returns
 * false, once, after a stall. */
bool loop_wait(struct loop *self, uint64_t deadline_us);

/* True from a stall until loop_wait() reports it. */
bool loop_has_stalled(const struct loop *self);

#endif
