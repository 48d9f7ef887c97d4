/* Whether a change to the map leaves every group able to serve. */
#ifndef RING_MAJORITY_H
#define RING_MAJORITY_H

#include "base/error.h"
#include "proto/message.h"

/* How many of a shard's voters a write must reach: a majority, or the write quorum if that is more.
 */
size_t majority_for_writes(const Map *map, size_t voters);

/* Which daemons answer now. */
struct liveness {
    bool (*is_up)(const void *context, Hello__Role role, uint32_t node);
    const void *context;
};

/* Both maps are planned. A daemon that the change drains or gives a new address counts as gone, and
 * so does one that is drained already. */
bool majority_survives(const Map *before, const Map *after, struct liveness liveness,
                       struct error *reason);

#endif
