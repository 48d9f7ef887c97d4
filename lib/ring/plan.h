/* Planning: where each group should be, starting from where it was last meant to be.
 *
 * Both functions take a map that the caller owns and whose `epoch` is already that of the change
 * being made. They replace `target` arrays with new ones in the arena, give new members that epoch,
 * and set `target_epoch` where the set of targets changed (a new order alone leaves it). They
 * return whether any target changed. Planning a second time changes nothing.
 *
 * A node that comes back into a target does so as a new member, even if `membership` still shows
 * its old one: the group may have removed that one since it last reported. */
#ifndef RING_PLAN_H
#define RING_PLAN_H

#include "proto/message.h"

/* Gives each node its share of replicas and of leaders, moving as little as it can.
 * - A member older than its node's `worker_since` is replaced, on the same node if possible.
 * - A DRAINED node keeps what it has, and gets more only if no other node may take it.
 * - A LEAVING or FAILED node keeps replicas only while the other nodes are too few.
 * - Only an ACTIVE node is first in a target, if the target has one. */
bool plan_shards(Map *map, struct arena *arena);

/* The directory belongs on the nodes that have a coordinator address, unless they or their
 * coordinators are leaving. A member older than its node's `coordinator_since` is replaced. */
bool plan_directory(Map *map, struct arena *arena);

#endif
