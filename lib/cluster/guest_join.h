/* What any daemon does for a guest: a daemon that is not in the map, and asks to join. */
#ifndef CLUSTER_GUEST_JOIN_H
#define CLUSTER_GUEST_JOIN_H

#include "cluster/map_cache.h"

/* Sends the guest the map if its own is older. Then refuses the JOIN, or forwards it to `leader`,
 * the directory's, which may be PEER_NONE. */
void guest_join_answer(struct map_cache *map_cache, struct host *host, peer_id leader,
                       peer_id guest, const Join *join);

#endif
