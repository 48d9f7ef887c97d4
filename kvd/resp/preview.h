/* What some keys will hold at a given point of a request that has not been sent yet.
 *
 * An operation concerns one key, but what RENAME does to one key depends on another. So those keys
 * are read first, lib/kv runs the request's earlier operations on copies of them, and the command
 * is planned from what comes out. The request holds only if the keys have not changed meanwhile. */
#ifndef KVD_RESP_PREVIEW_H
#define KVD_RESP_PREVIEW_H

#include "base/rowset.h"
#include "kvd/resp/plan.h"
#include "types/record.h"

struct preview {
    struct rowset records; /* one for each key that was read; empty if it is absent */
    uint32_t shard_count;
    int64_t now_ms;
    size_t ops_applied;
    size_t work_bytes;
    Failure__Reason failure; /* once set, the answers mean nothing and the plan must be dropped */
};

/* Starts from the results of `reads`, and makes the plan depend on them. */
void preview_begin(struct preview *self, struct plan *plan, const struct plan *reads,
                   Result *const *results, uint32_t shard_count, int64_t now_ms);
void preview_end(struct preview *self, struct plan *plan);

/* Whether a key that was read exists after the plan's operations so far. If so, and unless `out` is
 * NULL, gives its record, with the value in the plan's arena. */
bool preview_find(struct plan *plan, Bytes key, struct record *out);

#endif
