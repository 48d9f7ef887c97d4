/* Faults that do harm only if certain commands come at certain moments, together with those
 * commands. Chance alone would bring the two together once in many thousand seeds. */
#ifndef SIM_SCENARIOS_H
#define SIM_SCENARIOS_H

#include "tests/sim/redis/redis_clients.h"

struct scenario_state {
    const struct world *world;
    struct timeline *timeline;
    const struct shape *shape;
    struct redis_clients *clients;
    unsigned node;   /* whose worker is frozen or stopped */
    unsigned family; /* whose shard is out of step in a commit */
    unsigned probes_written;
};

/* Plays the shape's scenario once, if it has one, among the other faults. `self` must stay in place
 * until no event is left. */
void scenario_begin(struct scenario_state *self, const struct world *world,
                    struct redis_clients *clients);

#endif
