/* Checks the messages that are addressed to a shard, and holds them back while the worker cannot
 * keep up with the writes, or the sender with the replies. */
#ifndef WORKERD_INTAKE_H
#define WORKERD_INTAKE_H

#include <sys/queue.h>

#include "base/error.h"
#include "base/table.h"
#include "cluster/host.h"
#include "types/cost.h"

/* Each is served in order of arrival, and the small do not wait for the bulk. */
enum lane {
    LANE_SMALL,
    LANE_BULK, /* it is large, or its budget shows that it may cost much */
    LANE_COUNT,
};

struct delivery {
    struct envelope envelope;
    uint32_t shard;
    struct cost budget; /* the most that it may cost */
    size_t op_count;
    enum lane lane;
    bool adds_work; /* a write or a vote */
    bool
        awaits_link; /* a request whose reply may be large, and so must wait for room on the link */
};

/* For REQUEST, VOTE-REQ, GLOBAL-COMMIT, GLOBAL-ABORT, DECISION-REQ and FORGET. */
bool intake_inspect(const struct envelope *envelope, uint32_t shard_count,
                    const struct settings *settings, struct delivery *delivery,
                    struct error *error);

struct intake {
    TAILQ_HEAD(, held_delivery) held[LANE_COUNT];
    struct table by_call; /* the requests among them */
    size_t held_bytes[LANE_COUNT];
    size_t awaiting_link_count;
};

void intake_init(struct intake *self);
void intake_release(struct intake *self);

/* Whether an earlier copy of this request is held. */
bool intake_holds_copy(const struct intake *self, const struct envelope *envelope);

bool intake_holds_any(const struct intake *self, enum lane lane);

/* Past its lane's limit it drops the delivery, and the sender asks again. */
void intake_hold(struct intake *self, const struct delivery *delivery, uint64_t now_us);

/* Drops what has been held for QUEUED_MAX_MS. */
void intake_expire(struct intake *self, uint64_t now_us);

/* Offers what the lane holds, in order of arrival, and keeps those for which `take` returns false.
 */
void intake_offer(struct intake *self, enum lane lane,
                  bool (*take)(void *context, const struct delivery *delivery), void *context);

#endif
