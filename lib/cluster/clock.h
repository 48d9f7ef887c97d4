/* The cluster's time: the median of the workers' wall clocks, carried forward on the local
 * monotonic clock. One wall clock that jumps is outvoted. Keys expire by it, and it orders the
 * queue for locks; no other promise rests on it. */
#ifndef CLUSTER_CLOCK_H
#define CLUSTER_CLOCK_H

#include <stdbool.h>

#include "base/table.h"

/* A zeroed struct has heard nobody. */
struct cluster_clock {
    struct table samples;  /* by node */
    int64_t offset_us;     /* from the monotonic clock to the cluster's time */
    bool settled;          /* the offset has had the backing of a majority */
    uint64_t jumped_at_us; /* since when a lone clock has disagreed; 0 if it does not */
};

/* What one worker said. `cluster_us` is its own settled estimate, or 0. */
void cluster_clock_hear(struct cluster_clock *self, uint32_t node, uint64_t wall_us,
                        uint64_t cluster_us, uint64_t now_us);

/* Another daemon's settled estimate, or 0. It spares one that has just started from guessing which
 * of two clocks is right. */
void cluster_clock_inherit(struct cluster_clock *self, uint64_t cluster_us, uint64_t now_us);

/* For a node that has left the cluster. */
void cluster_clock_forget(struct cluster_clock *self, uint32_t node);

/* Weighs what was heard lately, in a cluster of `node_count` nodes. */
void cluster_clock_update(struct cluster_clock *self, size_t node_count, uint64_t now_us);

/* `own_wall_us` stands in until some worker has been heard. */
uint64_t cluster_clock_read(const struct cluster_clock *self, uint64_t now_us,
                            uint64_t own_wall_us);

void cluster_clock_release(struct cluster_clock *self);

#endif
