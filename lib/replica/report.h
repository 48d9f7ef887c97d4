/* A daemon and its replicas, described for `ringvote status`. */
#ifndef REPLICA_REPORT_H
#define REPLICA_REPORT_H

#include "replica/replica.h"

/* Both live in the arena, and are good until the next event. */
DaemonReport *report_daemon(const struct replica_services *services, struct arena *arena);
ReplicaReport *report_replica(const struct replica *replica, uint64_t now_us, struct arena *arena);

#endif
