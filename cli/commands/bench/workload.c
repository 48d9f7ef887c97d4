/* The table of workloads. */
#include "cli/commands/bench/workload.h"

#include <strings.h>

#include "base/memory.h"

const struct workload workload_load = {"load", ORDER_EACH_ONCE, KEY_VALUE, 0, TASK_PUT};

const struct workload erasing_workloads[ERASING_WORKLOAD_COUNT] = {
    {"erase", ORDER_EACH_ONCE, KEY_VALUE, 0, TASK_DEL},
    {"erase-counters", ORDER_EACH_ONCE, KEY_COUNTER, 0, TASK_DEL},
    {"erase-hashes", ORDER_EACH_ONCE, KEY_HASH, 0, TASK_DEL},
    {"erase-lists", ORDER_EACH_ONCE, KEY_LIST, 0, TASK_DEL},
    {"erase-sets", ORDER_EACH_ONCE, KEY_SET, 0, TASK_DEL},
    {"erase-zsets", ORDER_EACH_ONCE, KEY_ZSET, 0, TASK_DEL},
    {"erase-streams", ORDER_EACH_ONCE, KEY_STREAM, 0, TASK_DEL},
};

static const struct workload *const workloads[] = {
    &workload_load,
    &(const struct workload){"put", ORDER_UNIFORM, KEY_VALUE, 0, TASK_PUT},
    &(const struct workload){"put-hot", ORDER_ONE_KEY, KEY_VALUE, 0, TASK_PUT},
    &(const struct workload){"get", ORDER_UNIFORM, KEY_VALUE, 100, TASK_GET},
    &(const struct workload){"incr", ORDER_UNIFORM, KEY_COUNTER, 0, TASK_INCR},
    &(const struct workload){"incr-hot", ORDER_ONE_KEY, KEY_COUNTER, 0, TASK_INCR},
    &(const struct workload){"pair", ORDER_UNIFORM, KEY_VALUE, 0, TASK_PUT_PAIR},
    &(const struct workload){"transfer", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TRANSFER},
    &(const struct workload){"tally", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TALLY},
    &(const struct workload){"tally-multi", ORDER_UNIFORM, KEY_VALUE, 0, TASK_TALLY_MULTI},
    &(const struct workload){"hset", ORDER_UNIFORM, KEY_HASH, 0, TASK_ADD},
    &(const struct workload){"hset-hot", ORDER_ONE_KEY, KEY_HASH, 0, TASK_ADD},
    &(const struct workload){"lpush", ORDER_UNIFORM, KEY_LIST, 0, TASK_ADD},
    &(const struct workload){"lpush-hot", ORDER_ONE_KEY, KEY_LIST, 0, TASK_ADD},
    &(const struct workload){"sadd", ORDER_UNIFORM, KEY_SET, 0, TASK_ADD},
    &(const struct workload){"sadd-hot", ORDER_ONE_KEY, KEY_SET, 0, TASK_ADD},
    &(const struct workload){"zadd", ORDER_UNIFORM, KEY_ZSET, 0, TASK_ADD},
    &(const struct workload){"zadd-hot", ORDER_ONE_KEY, KEY_ZSET, 0, TASK_ADD},
    &(const struct workload){"xadd", ORDER_UNIFORM, KEY_STREAM, 0, TASK_ADD},
    &(const struct workload){"xadd-hot", ORDER_ONE_KEY, KEY_STREAM, 0, TASK_ADD},
    &(const struct workload){"limit", ORDER_UNIFORM, KEY_COUNTER, 0, TASK_LIMIT},
    &(const struct workload){"queue", ORDER_ONE_KEY, KEY_COUNTER, 0, TASK_JOB},
    &(const struct workload){"queue-tagged", ORDER_ONE_KEY, KEY_COUNTER, 0, TASK_JOB_TAGGED},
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
    for (size_t i = 0; i < ERASING_WORKLOAD_COUNT; i++) {
        if (strcasecmp(erasing_workloads[i].name, name) == 0) {
            return &erasing_workloads[i];
        }
    }
    return NULL;
}
