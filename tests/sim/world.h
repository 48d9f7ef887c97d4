/* A whole simulated cluster: its daemons and all that lies between them. */
#ifndef SIM_WORLD_H
#define SIM_WORLD_H

#include "tests/sim/daemon.h"

struct world {
    struct surroundings around;
    struct daemon *daemons[STATIONS_MAX]; /* by station; NULL where there is none */
};

struct world world_create(struct timeline *timeline, const struct shape *shape);

/* Whether every daemon is running and has a map. */
bool world_is_founded(const struct world *self);

/* Ends all faults for good. */
void world_heal(struct world *self);

/* Kills every daemon for good. Their disks stay. */
void world_halt(struct world *self);

/* Once it is halted and no event is left. Adds the daemons' counters to `counters`. */
void world_destroy(struct world *self, uint64_t counters[COUNTER_COUNT]);

#endif
