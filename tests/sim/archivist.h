/* Takes backups while the users work. Each counts as one read of the keys that jobs share, made
 * between the request and the answer that names its instant. */
#ifndef SIM_ARCHIVIST_H
#define SIM_ARCHIVIST_H

#include "tests/sim/client.h"
#include "tests/sim/diary.h"
#include "tests/sim/workload.h"

struct archivist;

struct archivist *archivist_create(const struct surroundings *surroundings,
                                   struct workload *workload, struct diary *diary);

/* Once no event is left. */
void archivist_destroy(struct archivist *self);

/* Begins a backup shortly, unless one is under way or the run has none. */
void archivist_stir(struct archivist *self);

bool archivist_is_idle(const struct archivist *self);

/* Takes no more turns. */
void archivist_halt(struct archivist *self);

#endif
