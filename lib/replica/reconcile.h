/* The next step from a group's membership towards its target: add learners, promote them once they
 * have caught up, and only then remove the voters that they replace.
 *
 * A node holds one member of a group. So a voter on the node of a target, its "rival", must go
 * before that target can come. No step leaves the voters without a responsive majority. */
#ifndef REPLICA_RECONCILE_H
#define REPLICA_RECONCILE_H

#include "raft/raft.h"

enum standing {
    STANDING_SILENT, /* or in need of a snapshot */
    STANDING_BEHIND,
    STANDING_CAUGHT_UP,
};

/* What a leader knows. The standings are in the order of the voters and of the learners. */
struct situation {
    const Membership *membership; /* committed */
    const Placement *placement;   /* from a map of any age */
    uint64_t leader;
    enum standing voters[RAFT_MEMBERS_MAX];
    enum standing learners[RAFT_MEMBERS_MAX];
};

enum reconcile_step {
    RECONCILE_WAIT,
    RECONCILE_PROPOSE,
    RECONCILE_STEP_ASIDE, /* the leader is the next to go */
};

/* For RECONCILE_PROPOSE, `next` is the membership to propose, with its arrays in the arena. */
enum reconcile_step reconcile(const struct situation *situation, struct arena *arena,
                              Membership *next);

#endif
