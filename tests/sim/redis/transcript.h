/* All that Redis clients sent and were answered, and the check that Redis could have done so. */
#ifndef SIM_REDIS_TRANSCRIPT_H
#define SIM_REDIS_TRANSCRIPT_H

#include "tests/sim/redis/serial_order.h"

struct transcript_moment {
    uint64_t position; /* in the order of all sends and replies, from 1 */
    int64_t wall_ms;
    uint64_t elections; /* how many there have been in the cluster */
};

/* One command and its reply. */
struct transcript_exchange {
    struct model_args args;
    struct transcript_moment sent;
    const struct model_reply *reply; /* NULL if kvd wrote none */
    struct transcript_moment answered;
    const struct transcript_exchange *previous_page; /* the SCAN that gave this one its cursor */
};

struct transcript_connection {
    struct transcript_exchange **exchanges;
    size_t count;
};

struct transcript {
    struct transcript_connection **connections;
    size_t connection_count;

    struct model_rules rules; /* without keys */
    int64_t clock_error_ms;   /* how far the cluster's time may be from `wall_ms` */
    bool disks_may_fill;
};

/* What a reply says of its command, apart from its result. */
enum transcript_outcome {
    TRANSCRIPT_ANSWERED,
    TRANSCRIPT_NOT_APPLIED,
    TRANSCRIPT_UNKNOWN,
};

enum transcript_outcome transcript_outcome_of(const struct transcript *self,
                                              const struct model_reply *reply);

/* The cursor in a reply to SCAN; empty if that is no page of keys. */
Bytes transcript_cursor_of(const struct model_reply *reply);

/* If Redis could not have given these replies, appends to `why` what is wrong. */
enum serial_order_verdict transcript_check(const struct transcript *self, struct buffer *why);

#endif
