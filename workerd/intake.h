/* Checks the messages that are addressed to a shard, and holds them back while the worker cannot
 * keep up with the writes, or the sender with the replies. */
#ifndef WORKERD_INTAKE_H
#define WORKERD_INTAKE_H

#include <sys/queue.h>

#include "base/error.h"
#include "base/table.h"
#include "cluster/host.h"
#include "types/cost.h"

struct delivery {
    struct envelope envelope;
    uint32_t shard;
    struct cost budget; /* the most that it may cost */
    bool adds_work;     /* a write or a vote; messages that end work are never held back */
    bool is_bulky; /* a request whose reply would be large, and so must wait for room on the link */
};

/* For REQUEST, VOTE-REQ, GLOBAL-COMMIT, GLOBAL-ABORT, DECISION-REQ and FORGET. */
bool intake_inspect(const struct envelope *envelope, uint32_t shard_count,
                    struct delivery *delivery, struct error *error);

struct intake {
    TAILQ_HEAD(, held_delivery) held;
    struct table by_call; /* the requests among them */
    size_t held_bytes;
    size_t bulky_count;
};

void intake_init(struct intake *self);
void intake_release(struct intake *self);

/* Whether an earlier copy of this request is held. */
bool intake_holds_copy(const struct intake *self, const struct envelope *envelope);

/* Past its limit it drops the delivery, and the sender asks again. */
void intake_hold(struct intake *self, const struct delivery *delivery, uint64_t now_us);

/* Drops what has been held for QUEUED_MAX_MS. */
void intake_expire(struct intake *self, uint64_t now_us);

/* Offers what is held, in order of arrival, and keeps those for which `take` returns false. */
void intake_offer(struct intake *self, bool (*take)(void *context, const struct delivery *delivery),
                  void *context);

#endif
