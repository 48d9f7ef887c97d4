/* Most of the time that applying an entry takes is spent waiting for memory. This brings the rows
 * that the next few entries replace into the cache, all at once. It changes nothing. */
#ifndef REPLICA_PREFETCH_H
#define REPLICA_PREFETCH_H

#include "engine/tree.h"
#include "raft/raft.h"

/* For committed entries from this index on. Returns the index of the last that it has covered. */
uint64_t prefetch_rows(const struct raft *raft, uint64_t first_index,
                       const struct overlay *overlay);

#endif
