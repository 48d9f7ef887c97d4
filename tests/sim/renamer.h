/* A Redis client that passes the baton with RENAME, which reads one shard to write another. */
#ifndef SIM_RENAMER_H
#define SIM_RENAMER_H

#include "tests/sim/daemon.h"

struct renamer;

struct renamer *renamer_create(const struct surroundings *surroundings);

/* Once no event is left. */
void renamer_destroy(struct renamer *self);

/* Unless it is busy, connects and sends a pipeline of commands. */
void renamer_stir(struct renamer *self);

/* Whether each command has been answered, or its connection has ended. */
bool renamer_is_idle(const struct renamer *self);

#endif
