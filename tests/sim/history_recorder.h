/* Records what users were told, and fails the run if it was not true. */
#ifndef SIM_HISTORY_RECORDER_H
#define SIM_HISTORY_RECORDER_H

#include "tests/sim/job.h"
#include "tests/sim/shape.h"

struct history_recorder;

struct history_recorder *history_recorder_create(struct timeline *timeline,
                                                 const struct shape *shape);
void history_recorder_destroy(struct history_recorder *self);

/* Before each call. Jobs are first called in the order of their numbers. */
void history_recorder_on_call(struct history_recorder *self, struct job *job);

/* Sets the job's fate. `request` is as the client left it; it and the reply live in `arena`. */
void history_recorder_on_reply(struct history_recorder *self, struct job *job,
                               const Request *request, const Reply *reply, struct arena *arena);

/* The last job has read everything, and no other call is open. */
void history_recorder_close(struct history_recorder *self, bool time_was_right);

#endif
