/* Who should lead a group: the first of its targets that is fit to, so that leaders spread as the
 * directory planned and leave a node that is stopping, drained, cut off or stuck on its disk. */
#ifndef REPLICA_LEADER_PLACEMENT_H
#define REPLICA_LEADER_PLACEMENT_H

#include "replica/replica.h"

/* Where the map puts a group of this daemon's role. */
const Placement *placement_of(const struct replica_services *services, uint32_t group);

/* Tells Raft this replica's place in the order of campaigns, and whether its leader is busy. */
void leader_placement_time_campaign(const struct replica_services *services,
                                    struct replica *replica);

/* Has a serving replica hand over, if a member of a better rank is ready. */
bool leader_placement_hand_over(const struct replica_services *services, struct replica *replica,
                                uint64_t now_us);

/* Has a serving replica hand over to the best of the others that is ready, whatever its rank. */
bool leader_placement_step_aside(const struct replica_services *services, struct replica *replica,
                                 uint64_t now_us);

/* Whether any other voter is fit to lead. */
bool leader_placement_has_successor(const struct replica_services *services,
                                    const struct replica *replica);

#endif
