/* What an operator's request does to the map. */
#ifndef RING_AMENDMENT_H
#define RING_AMENDMENT_H

#include "ring/majority.h"

/* `map` is planned, and its `epoch` is that of the change being made. On DONE, `*amended` is a
 * planned copy in the arena with the change in it; otherwise there is a reason. A request whose
 * state is reached already is DONE. */
AdminReply__Status amendment_make(const Map *map, const AdminRequest *request,
                                  struct liveness liveness, struct arena *arena, Map **amended,
                                  struct error *reason);

#endif
