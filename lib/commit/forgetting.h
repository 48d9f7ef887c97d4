/* Gathers the transactions that have ended into one FORGET for each shard. If that is lost, the
 * shard finds its outcomes overdue, and finishes them again. */
#ifndef COMMIT_FORGETTING_H
#define COMMIT_FORGETTING_H

#include "base/table.h"
#include "cluster/cluster_view.h"

/* A zeroed struct is empty. */
struct forgetting {
    struct arena *arena; /* NULL while empty */
    struct table by_shard;
    uint64_t due_us;
};

void forgetting_add(struct forgetting *self, const TxnId *txn, const uint32_t *participants,
                    size_t count, uint64_t now_us);

/* Sends them if it is time, and returns the next deadline. */
uint64_t forgetting_end_turn(struct forgetting *self, struct host *host,
                             const struct cluster_view *cluster, uint64_t now_us);

void forgetting_release(struct forgetting *self);

#endif
