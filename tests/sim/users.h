/* The users of a simulated cluster: they run jobs in bursts, and tell the history recorder. */
#ifndef SIM_USERS_H
#define SIM_USERS_H

#include "tests/sim/client.h"
#include "tests/sim/world.h"

struct users;

struct users *users_create(const struct world *world);

/* Once no event is left. */
void users_destroy(struct users *self);

/* Some users begin a burst of jobs at about the same time, and so contend. */
void users_stir(struct users *self);

/* From now on every new call must succeed. All users begin one last burst. */
void users_enter_calm(struct users *self, bool with_coordinators);

bool users_are_idle(const struct users *self);

/* When they are idle: begins the read of everything, whose reply closes the history. When
 * keys expired is judged only if `time_was_right`. */
void users_read_everything(struct users *self, bool time_was_right);

/* Returns how many calls were DONE. */
uint64_t users_halt(struct users *self);

#endif
