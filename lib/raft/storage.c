/* How much of a replica's state has been given out for writing, and how much is on disk. */
#include "raft/storage.h"

#include <string.h>

#include "base/invariant.h"
#include "base/units.h"

void raft_storage_init(struct raft_storage *self, struct raft_write stored)
{
    *self = (struct raft_storage){.given = stored, .durable = stored};
}

/* A write includes all before it, so it can stand in for the newest one when there is no room.
 * The older ones stay as they are: under steady load, each flush must still count for something. */
void raft_storage_give(struct raft_storage *self, struct raft_write write)
{
    INVARIANT(write.ticket >= self->given.ticket);

    bool shares_flush = self->flushing_count > 0 && write.ticket == self->given.ticket;
    if (!shares_flush && self->flushing_count < RAFT_WRITES_MAX) {
        self->flushing_count++;
    }
    self->flushing[self->flushing_count - 1] = write;
    self->given = write;
}

void raft_storage_flushed(struct raft_storage *self, uint64_t ticket)
{
    size_t done = 0;

    while (done < self->flushing_count && self->flushing[done].ticket <= ticket) {
        self->durable = self->flushing[done++];
    }
    self->flushing_count -= done;
    memmove(self->flushing, self->flushing + done, self->flushing_count * sizeof(*self->flushing));
}

void raft_storage_truncate(struct raft_storage *self, uint64_t index)
{
    self->given.last_index = min_u64(self->given.last_index, index);
    self->durable.last_index = min_u64(self->durable.last_index, index);

    for (size_t i = 0; i < self->flushing_count; i++) {
        self->flushing[i].last_index = min_u64(self->flushing[i].last_index, index);
    }
}
