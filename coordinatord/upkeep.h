/* The changes that the directory's leader makes without being asked: giving up on silent nodes,
 * taking back those that return, deleting those that have left, and requiring a login. */
#ifndef COORDINATORD_UPKEEP_H
#define COORDINATORD_UPKEEP_H

#include "cluster/roster.h"

/* Set the first three for each term as leader, and zero the rest. */
struct upkeep {
    const struct settings *settings;
    const struct roster *roster;
    uint64_t leading_since_us;

    uint64_t barred_at_us; /* when a leaving node was last found empty */
};

/* Returns whether it changed the map, which must then be planned again. */
bool upkeep_review(struct upkeep *self, Map *map, struct arena *arena, uint64_t now_us);

#endif
