/* Asks the other daemons of this kind where their replicas stand, for those that went back. */
#ifndef REPLICA_REPLICA_POLL_H
#define REPLICA_REPLICA_POLL_H

#include "base/table.h"
#include "cluster/peers.h"
#include "replica/replica.h"

/* A zeroed struct has asked nothing. */
struct replica_poll {
    uint64_t call;
    uint64_t ask_at_us;
    struct table answers; /* the latest of each daemon */
};

/* Asks again, if it is time. */
void replica_poll_ask(struct replica_poll *self, const struct replica_services *services,
                      uint64_t now_us);
void replica_poll_on_report(struct replica_poll *self, const struct envelope *envelope);

/* Whether some daemons are up, none of them has a newer map, and those of this kind have answered.
 * Until then, the map may be as old as the image. */
bool replica_poll_is_current(const struct replica_poll *self, const struct peers *peers,
                             enum peer_kind role, uint64_t map_epoch);

/* Forgets the answers, and takes none to earlier questions. */
void replica_poll_end(struct replica_poll *self);

struct log_end {
    uint64_t index;
    uint64_t term;
};

/* As in an election. */
static inline bool log_end_is_behind(struct log_end a, struct log_end b)
{
    return a.term != b.term ? a.term < b.term : a.index < b.index;
}

/* Of one group's voters, by the membership in the best log. */
struct attendance {
    bool has_sound_majority;
    bool all_answered;     /* learners too, and whoever the map has or plans for the group */
    struct log_end best;   /* of those that have not diverged */
    uint64_t highest_term; /* of any replica */
};

/* `own` is this daemon's replica of the group. */
struct attendance replica_poll_count(const struct replica_poll *self, const ReplicaReport *own,
                                     const Map *map, const Placement *placement);

#endif
