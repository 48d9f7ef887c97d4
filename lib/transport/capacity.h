/* How many connections a daemon accepts, and which gives way when descriptors run short.
 *
 * That is the oldest one that is not being served: it has not said who it is or logged in, or is on
 * its way out. Some room is always left for those, so that a link can get in and a client that is
 * one too many can be told so. */
#ifndef TRANSPORT_CAPACITY_H
#define TRANSPORT_CAPACITY_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

enum standing {
    STANDING_NONE, /* not counted */
    STANDING_UNSERVED,
    STANDING_SERVED,
    STANDING_COUNT,
};

/* Part of each connection's owner. It starts zeroed, but for `connection`. */
struct occupant {
    struct connection *connection;
    enum standing standing;
    TAILQ_ENTRY(occupant) link;
};

struct capacity {
    size_t max_served;
    size_t max_connections;
    size_t counts[STANDING_COUNT];
    TAILQ_HEAD(, occupant) unserved;
};

void capacity_init(struct capacity *self, size_t max_served, size_t max_connections);

/* Counts a new connection as unserved, and closes another if that needs its room. */
void capacity_enter(struct capacity *self, struct occupant *occupant);
void capacity_leave(struct capacity *self, struct occupant *occupant);

/* False if as many as may be are served already. */
bool capacity_serve(struct capacity *self, struct occupant *occupant);
void capacity_stop_serving(struct capacity *self, struct occupant *occupant);

#endif
