/* A daemon and its replicas, described for `ringvote status`. */
#ifndef REPLICA_REPLICA_REPORT_H
#define REPLICA_REPLICA_REPORT_H

#include "replica/replica.h"

/* What each group had committed a few seconds ago. A member that still lacks it lags, whatever the
 * reason. A zeroed struct is ready for use. */
struct commit_ages {
    uint64_t recent[SHARDS_MAX];
    uint64_t aged[SHARDS_MAX];
    uint64_t aged_at_us;
};

/* For each heartbeat. `replicas` is by group, with NULL for one that is not here. */
void report_age_commits(struct commit_ages *self, struct replica *const *replicas, size_t count,
                        uint64_t now_us);

/* Of the last entry in the log. */
uint64_t report_last_term(const struct replica *replica);

/* Both live in the arena, and are good until the next event. */
DaemonReport *report_daemon(const struct replica_services *services, struct arena *arena);
ReplicaReport *report_replica(const struct replica *replica, const struct commit_ages *ages,
                              uint64_t now_us, struct arena *arena);

#endif
