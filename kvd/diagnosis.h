/* Explains why a request timed out. The text lives in the arena. */
#ifndef KVD_DIAGNOSIS_H
#define KVD_DIAGNOSIS_H

#include "cluster/cluster_view.h"
#include "command/split.h"

char *diagnose_shard(const struct cluster_view *cluster, uint32_t shard, struct arena *arena);
char *diagnose_transaction(const struct cluster_view *cluster, const struct split *split,
                           struct arena *arena);

/* Whether a majority of the shard's voters is up, but so many have been silent for `for_us` that
 * the rest are fewer than the write quorum. */
bool shard_lacks_write_quorum(const struct cluster_view *cluster, uint32_t shard, uint64_t for_us);

#endif
