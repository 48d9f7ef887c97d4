/* A whole simulated cluster: its daemons and all that lies between them. */
#ifndef SIM_WORLD_H
#define SIM_WORLD_H

#include "tests/sim/daemon.h"

struct world {
    struct surroundings around;
    unsigned node_count;                  /* all that were ever started */
    struct daemon *daemons[STATIONS_MAX]; /* by station; NULL where there is none */
};

struct world world_create(struct timeline *timeline, const struct shape *shape);

/* Each starts it, unless there is no room or it is there already. */
void world_add_node(struct world *self);
void world_add_daemon(struct world *self, unsigned station);

/* Whether the newest map has an address for this station. */
bool world_has_place_for(const struct world *self, unsigned station);

/* Whether the newest map has the present disk of every daemon that it has a place for. */
bool world_stores_are_known(const struct world *self);

/* Whether every daemon is running and has a map. */
bool world_is_founded(const struct world *self);

/* False if a write that began then cannot be on as many disks as the write quorum asks for, because
 * too few workers have flushed their journals since. Judged only in a ring that stays as it is. */
bool world_quorum_flushed_since(const struct world *self, uint64_t since_us);

/* Ends all faults for good. */
void world_heal(struct world *self);

/* Kills every daemon for good. Their disks stay. */
void world_halt(struct world *self);

/* Once it is halted and no event is left. Adds what was counted to the two arrays. */
void world_destroy(struct world *self, uint64_t counters[COUNTER_COUNT],
                   uint64_t milestones[MILESTONE_COUNT]);

#endif
