/* Counts what Redis clients met, so that a range of seeds can show what it has covered. */
#ifndef SIM_REDIS_REDIS_COUNTS_H
#define SIM_REDIS_REDIS_COUNTS_H

#include "tests/sim/redis/transcript.h"

enum redis_count {
    REDIS_UNDECIDED, /* histories for which the search gave up; nothing else of them is counted */
    REDIS_HISTORIES,
    REDIS_REPLIES,
    REDIS_PIPELINED,
    REDIS_EXECS,
    REDIS_EXECS_NULL,
    REDIS_FLUSHES,
    REDIS_SCANS,
    REDIS_NOT_APPLIED,
    REDIS_UNKNOWN,
    REDIS_UNANSWERED_WRITES,
    REDIS_REFUSALS,
    REDIS_COUNT_KINDS,
};

extern const char *const redis_count_names[REDIS_COUNT_KINDS];

void redis_counts_add(const struct transcript *transcript, uint64_t counts[REDIS_COUNT_KINDS]);

/* Whether the command can change a key, by itself or as the EXEC of others. */
bool redis_may_write(struct model_args args);

#endif
