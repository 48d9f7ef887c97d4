/* One operation of a benchmark, whatever the protocol that carries it. */
#ifndef CLI_COMMANDS_BENCH_TASK_H
#define CLI_COMMANDS_BENCH_TASK_H

#include "cli/commands/bench/dataset.h"

enum {
    TASK_KEYS_MAX = 2,
    JOB_STEP_COUNT = 3,
};

enum task_kind {
    TASK_GET,
    TASK_PUT,
    TASK_DEL,
    TASK_INCR,
    TASK_MODIFY,   /* a get, and then a put of the same key */
    TASK_PUT_PAIR, /* atomic */
    TASK_TRANSFER, /* reads two keys, and writes both unless either has changed */
    TASK_TALLY,    /* a put, and an increment of the first counter, sent together */
    TASK_TALLY_MULTI,
    TASK_ADD, /* a new element, to a collection of the key's family */

    TASK_LIMIT, /* a rate limiter's script */
    TASK_JOB,   /* three scripts, which add, take and finish a job of one queue */
    TASK_JOB_TAGGED,
};

struct task {
    enum task_kind kind;
    enum key_family family;
    uint64_t keys[TASK_KEYS_MAX];
    uint64_t numbers[TASK_KEYS_MAX];  /* that the values to write start with */
    uint64_t versions[TASK_KEYS_MAX]; /* as read, if the protocol has them */
    bool is_reading;                  /* in its present step */
    unsigned job_step;
    uint64_t started_us;
};

static inline size_t task_key_count(enum task_kind kind)
{
    return kind == TASK_PUT_PAIR || kind == TASK_TRANSFER ? 2 : 1;
}

static inline bool task_has_two_steps(enum task_kind kind)
{
    return kind == TASK_MODIFY || kind == TASK_TRANSFER;
}

static inline bool task_is_job(enum task_kind kind)
{
    return kind == TASK_JOB || kind == TASK_JOB_TAGGED;
}

static inline bool task_is_tally(enum task_kind kind)
{
    return kind == TASK_TALLY || kind == TASK_TALLY_MULTI;
}

#endif
