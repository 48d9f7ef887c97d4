/* Says, for people, why a request ran out of time. The text lives in the arena. */
#ifndef KVD_DIAGNOSIS_H
#define KVD_DIAGNOSIS_H

#include "cluster/roster.h"
#include "commit/split.h"

char *diagnose_shard(const struct roster *roster, uint32_t shard, struct arena *arena);
char *diagnose_transaction(const struct roster *roster, const struct split *split,
                           struct arena *arena);

#endif
