/* Evens out things that nodes hold, one for each shard at most: replicas, or leaderships.
 *
 * A node with too many cannot always hand one straight to a node with too few. So this looks for
 * the cheapest chain of handovers between the two, as in a minimum-cost flow. */
#ifndef RING_BALANCE_H
#define RING_BALANCE_H

#include <stdbool.h>
#include <stddef.h>

enum handover {
    HANDOVER_FREE,   /* it alters a change that the plan makes anyway */
    HANDOVER_COSTLY, /* it is one more change */
    HANDOVER_FORBIDDEN,
};

struct balance {
    size_t node_count; /* at most NODES_MAX */
    size_t shard_count;
    const double *shares; /* by node */

    void *context;
    bool (*holds)(const void *context, size_t shard, size_t node);
    enum handover (*judge)(const void *context, size_t shard, size_t holder, size_t taker);
    void (*hand_over)(void *context, size_t shard, size_t holder, size_t taker);
};

/* Hands over until each node holds its share, rounded up or down, or no chain brings one nearer. */
void balance_run(const struct balance *problem);

#endif
