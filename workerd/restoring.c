/* Keeps users out of a shard while a restore fills it. */
#include "workerd/restoring.h"

#include "ring/restore.h"

static bool is_news(const Map *map, const Applied *applied)
{
    return restore_number(map) > applied->restore ||
           (restore_number(map) == applied->restore && applied->restoring &&
            !restore_is_unfinished(map));
}

void restoring_tick(struct restoring *self)
{
    const Map *map = cluster_view_map(self->cluster);
    const struct replica *replica = shard_leader_replica(self->leader);
    const Applied *applied = replica_applied(replica);

    if (!is_news(map, applied) || applied->index < self->proposed_index) {
        return;
    }

    /* What was admitted earlier holds a lock or waits for one. It must end before the shard closes,
     * or it could write after the restore has found the shard empty. */
    if (restore_is_unfinished(map) && !locks_are_idle(shard_leader_locks(self->leader))) {
        return;
    }

    Changes changes = CHANGES__INIT;
    changes.restore = restore_number(map);
    changes.restoring = restore_is_unfinished(map);
    shard_leader_replicate(self->leader, (struct proposal){.changes = &changes},
                           STEP_JOURNAL_WRITE);
    self->proposed_index = replica_status(replica)->last_index;
}

/* A shard that a forced recovery has set back lacks the number, and would give out old versions. */
bool restoring_admits(const Map *map, const struct replica *replica,
                      const struct envelope *envelope)
{
    const Applied *applied = replica_applied(replica);
    uint64_t number = 0;

    if (envelope->type == MESSAGE_REQUEST) {
        number = ((const Request *)envelope->body)->restore;
    } else if (envelope->type != MESSAGE_VOTE_REQ) {
        return true;
    }
    return restore_admits(map, number) && applied->restore >= restore_number(map) &&
           number == (applied->restoring ? applied->restore : 0);
}
