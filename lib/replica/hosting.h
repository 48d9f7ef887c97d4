/* Which replicas a daemon holds: those it recovered, and those the map gives it or takes away. */
#ifndef REPLICA_HOSTING_H
#define REPLICA_HOSTING_H

#include "replica/replica.h"
#include "replica/storage.h"

struct hosting {
    const struct replica_services *services;
    struct storage *storage;
    struct replica *replicas[SHARDS_MAX]; /* by group; NULL if not here */
    size_t group_limit;                   /* above every group that was ever here */
    uint64_t retired[SHARDS_MAX];         /* the last member of each group that was dropped */
};

/* Set `services` and `storage` first, and zero the rest. */
void hosting_recover(struct hosting *self, const struct recovered *recovered);
void hosting_release(struct hosting *self);

/* Whether the map shows that the group has done with this replica, and nothing in it is needed. */
bool hosting_may_delete(const struct hosting *self, const struct replica *replica);

/* Whether the replica has diverged, and its group goes on without it. */
bool hosting_may_set_aside(const struct hosting *self, const struct replica *replica);

/* Deletes a replica. Its member never takes part again, whatever a map may say. */
void hosting_retire(struct hosting *self, struct replica *replica);

/* Tells the directory of a member that cannot serve, if it is still a target, so that it plans a
 * new one; and the same for each retired member. */
void hosting_report_loss(const struct replica_services *services, uint32_t group, uint64_t member);
void hosting_report_losses(const struct hosting *self);

/* Makes an empty replica if the map gives this store a member of a group that is not here yet. */
void hosting_adopt(struct hosting *self, uint32_t group);

/* If the map names the replica as its group's rescuer, makes it the only voter, once. */
void hosting_rescue(struct hosting *self, uint32_t group);

#endif
