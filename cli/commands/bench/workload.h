/* The workloads, by name. */
#ifndef CLI_COMMANDS_BENCH_WORKLOAD_H
#define CLI_COMMANDS_BENCH_WORKLOAD_H

#include "cli/commands/bench/task.h"

enum key_order {
    ORDER_UNIFORM,
    ORDER_ZIPFIAN,
    ORDER_ONE_KEY,
    ORDER_EACH_ONCE, /* and the run ends after the last, however long that takes */
};

struct workload {
    const char *name;
    enum key_order order;
    enum key_family family;
    unsigned get_percent;
    enum task_kind kind; /* of the other tasks */
};

extern const struct workload workload_load;

/* One for each family of keys. */
enum {
    ERASING_WORKLOAD_COUNT = 7
};
extern const struct workload erasing_workloads[ERASING_WORKLOAD_COUNT];

/* In any letter case. NULL if there is none. */
const struct workload *workload_named(const char *name);

#endif
