/* What a checkpoint says about the groups, and how a restart puts it together with the journal.
 *
 * A checkpoint is an image of the whole daemon just after one journal record: the rows, and in the
 * local table each group's term, vote and unapplied entries. So it makes all earlier records
 * needless, even for a group that cannot commit. */
#ifndef REPLICA_RECOVERY_H
#define REPLICA_RECOVERY_H

#include "engine/tree.h"

void recovery_save_group(struct overlay *local, const GroupUpdate *group);
void recovery_save_position(struct overlay *local, uint64_t last_record);

struct recovered {
    GroupUpdate *groups[SHARDS_MAX]; /* each a whole group, as in a checkpoint, or NULL */
    uint64_t last_record;
    size_t replayed_bytes;
};

/* Replays the journal's local rows into `local`. The result lives in the arena. */
struct recovered *recovery_run(struct disk *disk, struct overlay *local, struct arena *arena);

#endif
