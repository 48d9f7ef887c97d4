/* The changes that the directory's leader makes without being asked: giving up on silent nodes,
 * taking back those that return, deleting those that have left, and requiring a login. */
#ifndef COORDINATORD_MAINTENANCE_H
#define COORDINATORD_MAINTENANCE_H

#include "cluster/cluster_view.h"

/* Set the first three for each term as leader, and zero the rest. */
struct maintenance {
    const struct settings *settings;
    const struct cluster_view *cluster;
    uint64_t leading_since_us;

    uint64_t barred_at_us; /* when a leaving node was last found empty */
};

/* Returns whether it changed the map, which must then be planned again. */
bool maintenance_review(struct maintenance *self, Map *map, struct arena *arena, uint64_t now_us);

#endif
