/* The worst duration of each second in which something was slow, for LATENCY. */
#ifndef KVD_LATENCY_HISTORY_H
#define KVD_LATENCY_HISTORY_H

#include <stddef.h>
#include <stdint.h>

enum {
    LATENCY_SAMPLES_MAX = 160 /* as in Redis */
};

struct latency_sample {
    int64_t time_s; /* from 1970 */
    uint64_t duration_ms;
};

/* A zeroed struct is empty. */
struct latency_history {
    struct latency_sample samples[LATENCY_SAMPLES_MAX]; /* the oldest first */
    size_t count;
    uint64_t worst_ms; /* also of the samples that it has dropped */
};

void latency_history_add(struct latency_history *self, struct latency_sample sample);

#endif
