/* Records what users were told, and fails the run if it was not true. */
#ifndef SIM_DIARY_H
#define SIM_DIARY_H

#include "tests/sim/job.h"
#include "tests/sim/shape.h"

struct diary;

struct diary *diary_create(struct timeline *timeline, const struct shape *shape);
void diary_destroy(struct diary *self);

/* Before each call. Jobs are first called in the order of their numbers. */
void diary_on_call(struct diary *self, struct job *job);

/* Sets the job's fate. `request` is as the client left it; it and the reply live in `arena`. */
void diary_on_reply(struct diary *self, struct job *job, const Request *request, const Reply *reply,
                    struct arena *arena);

/* The last job has read everything, and no other call is open. */
void diary_close(struct diary *self, bool time_was_right);

#endif
