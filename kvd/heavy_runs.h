/* The runs on the third route that take too long to share a turn of the event loop with others.
 *
 * One runs in each turn, and the loop then has half as long for the rest. A run of scripts gets
 * only a slice, and goes to the end of the queue. */
#ifndef KVD_HEAVY_RUNS_H
#define KVD_HEAVY_RUNS_H

#include "cluster/host.h"
#include "command/scripts/engine.h"

/* Set the first part, and zero the rest. */
struct heavy_run {
    void (*run)(void *context);
    void (*finish)(void *context, bool has_run); /* it has not if its turn came too late */
    void *context;
    uint64_t deadline_us;
    bool is_sliced;

    struct long_run long_run;
    TAILQ_ENTRY(heavy_run) link;
};

struct heavy_runs {
    struct host *host;
    TAILQ_HEAD(, heavy_run) queue;
    uint64_t next_at_us;
};

void heavy_runs_init(struct heavy_runs *self, struct host *host);

/* Ends those that have begun, and calls no finish(). */
void heavy_runs_release(struct heavy_runs *self);

void heavy_runs_add(struct heavy_runs *self, struct heavy_run *run);
void heavy_runs_end_turn(struct heavy_runs *self);
uint64_t heavy_runs_deadline_us(const struct heavy_runs *self);

#endif
