/* Says, for people, why a request ran out of time. The text lives in the arena. */
#ifndef KVD_DIAGNOSIS_H
#define KVD_DIAGNOSIS_H

#include "cluster/roster.h"
#include "command/split.h"

char *diagnose_shard(const struct roster *roster, uint32_t shard, struct arena *arena);
char *diagnose_transaction(const struct roster *roster, const struct split *split,
                           struct arena *arena);

/* Whether a majority of the shard's voters is up, but so many have been silent for `for_us` that
 * the rest are fewer than the write quorum. */
bool shard_lacks_write_quorum(const struct roster *roster, uint32_t shard, uint64_t for_us);

#endif
