/* What the GEO commands have in common. */
#ifndef COMMAND_HANDLERS_GEO_H
#define COMMAND_HANDLERS_GEO_H

#include "command/handlers/zsets.h"
#include "types/geo.h"

/* These return false after setting the call's error. A point is two arguments. */
bool call_read_point(struct call *call, size_t position, struct geo_point *out);
bool call_read_unit(struct call *call, size_t position, double *unit_m);

void reply_point(struct reply *reply, struct geo_point point);
void reply_distance(struct reply *reply, double distance);

#endif
