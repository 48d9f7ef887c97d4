/* Makes up what Redis clients send. */
#ifndef SIM_REDIS_REDIS_WORKLOAD_H
#define SIM_REDIS_REDIS_WORKLOAD_H

#include "tests/sim/redis/model_commands.h"
#include "tests/sim/shape.h"

struct redis_line {
    struct model_args args;
    bool waits; /* for the replies to all before it; otherwise it is pipelined behind them */
};

/* Commands for one connection. A SCAN comes alone, and its client follows the cursor. */
struct redis_script {
    struct redis_line *lines;
    size_t count;
    bool needs_coordinator;
};

struct redis_workload;

/* It lives in the arena, and so do its scripts. */
struct redis_workload *redis_workload_create(struct timeline *timeline, const struct shape *shape,
                                             struct arena *arena);

struct redis_script redis_workload_next(struct redis_workload *self, unsigned client,
                                        bool may_write);

/* The commands have semicolons between them, and each waits for the one before. */
struct redis_script redis_workload_of_text(struct redis_workload *self, const char *commands);

struct redis_script redis_workload_read_everything(struct redis_workload *self);

#endif
