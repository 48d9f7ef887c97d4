/* Makes a new cluster's first map, on the first founder's coordinatord.
 *
 * It waits until every founder's workerd and coordinatord has said that it never had a map. So a
 * founder that comes back with an empty disk cannot found the cluster a second time. */
#ifndef COORDINATORD_FOUNDING_H
#define COORDINATORD_FOUNDING_H

#include "replica/groups.h"

struct founding;

/* NULL unless this daemon is the one to do it. */
struct founding *founding_create(const struct settings *settings, struct host *host,
                                 struct groups *groups);

/* NULL is allowed. */
void founding_destroy(struct founding *self);

/* Once all are there, makes the map and stores it. */
void founding_on_join(struct founding *self, peer_id from, const Join *join);

/* Takes the map from a founder that has one, when this daemon has lost its own. */
void founding_on_map(struct founding *self, peer_id from, const Map *map);

/* Once the map is durable, gives it to the cluster view and to those who asked. */
void founding_advance(struct founding *self);

#endif
