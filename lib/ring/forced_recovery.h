/* Forced recovery: gives up nodes for good, and starts each group that has lost its majority afresh
 * from one member, its rescuer.
 *
 * One map does both. So whoever acts on a rescue has shut the lost nodes out already, and nothing
 * is left half done if the operator's command is interrupted. */
#ifndef RING_FORCED_RECOVERY_H
#define RING_FORCED_RECOVERY_H

#include "ring/majority.h"

/* What the reports say of a group that has no majority without the lost nodes. */
struct lost_group {
    bool is_directory;
    uint32_t shard;
    const ReplicaReport *survivor; /* the most up to date; NULL if there is none */
    bool survivor_votes;
};

struct lost_groups {
    struct lost_group *each; /* the directory last */
    size_t count;
};

/* The report's map is valid, and every daemon that is not lost has answered. */
struct lost_groups forced_recovery_find_lost_groups(const ClusterReport *report,
                                                    struct arena *arena);

bool forced_recovery_names_node(const AdminRequest *request, const Node *node);

/* Whether the map still has any of the nodes that the request names. */
bool forced_recovery_is_pending(const Map *map, const AdminRequest *request);

/* Carries out a RECOVER request in a map whose `epoch` is that of the change being made, and plans
 * it. The directory is rescued only if `with_directory`. On failure the map is spoilt. */
AdminReply__Status forced_recovery_amend(Map *map, const AdminRequest *request, bool with_directory,
                                         struct liveness liveness, struct arena *arena,
                                         struct error *reason);

/* After a rescue, terms and versions start beyond any that the lost replicas can have reached. */
uint64_t forced_recovery_first_term(const Placement *placement);
uint64_t rescue_version_base(const Placement *placement);

#endif
