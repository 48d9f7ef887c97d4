/* How many connections a daemon accepts, and which gives way when descriptors run short. */
#include "transport/capacity.h"

#include "base/units.h"
#include "net/connection.h"

enum {
    UNSERVED_ROOM_MAX = 256,
    UNSERVED_ROOM_PART = 4,
};

void capacity_init(struct capacity *self, size_t max_served, size_t max_connections)
{
    size_t room = min_u64(max_connections / UNSERVED_ROOM_PART + 1, UNSERVED_ROOM_MAX);

    *self = (struct capacity){.max_served = min_u64(max_served, max_connections - room)};
    self->max_connections = self->max_served + room;
    TAILQ_INIT(&self->unserved);
}

static void set_standing(struct capacity *self, struct occupant *occupant, enum standing standing)
{
    if (occupant->standing == STANDING_UNSERVED) {
        TAILQ_REMOVE(&self->unserved, occupant, link);
    }
    if (standing == STANDING_UNSERVED) {
        TAILQ_INSERT_TAIL(&self->unserved, occupant, link);
    }
    self->counts[occupant->standing] -= occupant->standing != STANDING_NONE;
    self->counts[standing] += standing != STANDING_NONE;
    occupant->standing = standing;
}

void capacity_enter(struct capacity *self, struct occupant *occupant)
{
    if (self->counts[STANDING_SERVED] + self->counts[STANDING_UNSERVED] >= self->max_connections) {
        struct occupant *oldest = TAILQ_FIRST(&self->unserved);

        connection_close(oldest->connection, "its descriptor was needed");
        capacity_leave(self, oldest);
    }
    set_standing(self, occupant, STANDING_UNSERVED);
}

void capacity_leave(struct capacity *self, struct occupant *occupant)
{
    set_standing(self, occupant, STANDING_NONE);
}

bool capacity_serve(struct capacity *self, struct occupant *occupant)
{
    if (occupant->standing == STANDING_UNSERVED &&
        self->counts[STANDING_SERVED] < self->max_served) {
        set_standing(self, occupant, STANDING_SERVED);
    }
    return occupant->standing == STANDING_SERVED;
}

void capacity_stop_serving(struct capacity *self, struct occupant *occupant)
{
    if (occupant->standing == STANDING_SERVED) {
        set_standing(self, occupant, STANDING_UNSERVED);
    }
}
