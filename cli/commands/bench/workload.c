/* The table of workloads. */
#include "cli/commands/bench/workload.h"

#include <strings.h>

#include "base/memory.h"

const struct workload workload_load = {"load", ORDER_EACH_ONCE, KEY_VALUE, 0, TASK_PUT};
const struct workload workload_erase = {"erase", ORDER_EACH_ONCE, KEY_VALUE, 0, TASK_DEL};
const struct workload workload_erase_counters = {"erase-counters", ORDER_EACH_ONCE, KEY_COUNTER, 0,
                                                 TASK_DEL};

static const struct workload *const workloads[] = {
    &workload_load,
    &workload_erase,
    &workload_erase_counters,
    &(const struct workload){"put", ORDER_UNIFORM, KEY_VALUE, 0, TASK_PUT},
    &(const struct workload){"get", ORDER_UNIFORM, KEY_VALUE, 100, TASK_GET},
    &(const struct workload){"incr", ORDER_UNIFORM, KEY_COUNTER, 0, TASK_INCR},
    &(const struct workload){"incr-hot", ORDER_ONE_KEY, KEY_COUNTER, 0, TASK_INCR},
    &(const struct workload){"pair", ORDER_UNIFORM, KEY_VALUE, 0, TASK_PUT_PAIR},
    &(const struct workload){"transfer", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TRANSFER},
    &(const struct workload){"tally", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TALLY},
    &(const struct workload){"tally-multi", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TALLY_MULTI},
    &(const struct workload){"ycsb-a", ORDER_ZIPFIAN, KEY_VALUE, 50, TASK_PUT},
    &(const struct workload){"ycsb-b", ORDER_ZIPFIAN, KEY_VALUE, 95, TASK_PUT},
    &(const struct workload){"ycsb-c", ORDER_ZIPFIAN, KEY_VALUE, 100, TASK_GET},
    &(const struct workload){"ycsb-f", ORDER_ZIPFIAN, KEY_VALUE, 50, TASK_MODIFY},
};

const struct workload *workload_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        if (strcasecmp(workloads[i]->name, name) == 0) {
            return workloads[i];
        }
    }
    return NULL;
}
