/* A function that can pause anywhere, and be resumed. It and its caller never run at the same time,
 * so they share data freely, and a run is as repeatable as a plain call. */
#ifndef BASE_FIBER_H
#define BASE_FIBER_H

#include <stdbool.h>

struct fiber;

/* The function has not begun yet. NULL if the system has no room for it. */
struct fiber *fiber_create(void (*function)(void *context), void *context);

/* Runs it until it pauses or ends. Returns true if it has ended, and has then freed the fiber. */
bool fiber_resume(struct fiber *self);

/* From within its function. */
void fiber_pause(struct fiber *self);

#endif
