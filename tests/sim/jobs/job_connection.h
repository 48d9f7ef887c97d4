/* A Redis connection that has one command under way at a time, in a database of its own. */
#ifndef SIM_JOBS_JOB_CONNECTION_H
#define SIM_JOBS_JOB_CONNECTION_H

#include "tests/sim/redis/model_reply.h"
#include "tests/sim/world.h"

struct job_connection;

/* Gets a reply as soon as kvd writes it, whether or not it would arrive, and so also after a
 * hang-up. Gets NULL if the connection ends by itself. It runs within kvd, and must send nothing.
 */
typedef void reply_listener(void *context, const struct model_reply *reply);

/* It lives in the arena, as the replies do. */
struct job_connection *job_connection_dial(const struct world *world, unsigned node,
                                           struct arena *arena, reply_listener *listener,
                                           void *context);

/* The words of the text are the command's arguments. */
void job_connection_send(struct job_connection *self, const char *text);

bool job_connection_is_open(const struct job_connection *self);

/* Does nothing if it has ended. */
void job_connection_hang_up(struct job_connection *self);

#endif
