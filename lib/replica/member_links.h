/* Tells a replica's Raft core about the links to the daemons of its members. */
#ifndef REPLICA_MEMBER_LINKS_H
#define REPLICA_MEMBER_LINKS_H

#include "replica/replica.h"

void member_links_changed(const struct replica_services *services, struct replica *replica,
                          peer_id peer, bool up, uint64_t now_us);

#endif
