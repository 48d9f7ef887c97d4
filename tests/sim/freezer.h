/* Freezes a worker while its shards get new leaders, and has a read waiting for it when it wakes.
 */
#ifndef SIM_FREEZER_H
#define SIM_FREEZER_H

#include "tests/sim/redis/redis_clients.h"

struct freezer {
    const struct world *world;
    struct redis_clients *clients;
    unsigned node;
};

/* Strikes once during the faults, if the shape has that. `self` must stay in place until no event
 * is left. */
void freezer_begin(struct freezer *self, const struct world *world, struct redis_clients *clients);

#endif
