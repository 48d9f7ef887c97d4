/* Checks the messages that are addressed to a shard, and holds writes back while the worker cannot
 * keep up with them. */
#ifndef WORKERD_INTAKE_H
#define WORKERD_INTAKE_H

#include <sys/queue.h>

#include "base/error.h"
#include "cluster/host.h"

struct delivery {
    struct envelope envelope;
    uint32_t shard;
    bool adds_work; /* a write or a vote; messages that end work are never held back */
};

/* For REQUEST, VOTE-REQ, GLOBAL-COMMIT, GLOBAL-ABORT, DECISION-REQ and FORGET. */
bool intake_inspect(const struct envelope *envelope, uint32_t shard_count,
                    struct delivery *delivery, struct error *error);

struct intake {
    TAILQ_HEAD(, held_delivery) held;
    size_t held_bytes;
};

void intake_init(struct intake *self);
void intake_release(struct intake *self);

/* Past its limit it drops the delivery, and the sender asks again. */
void intake_hold(struct intake *self, const struct delivery *delivery);

/* Offers what is held, in order of arrival, and keeps those for which `take` returns false. */
void intake_offer(struct intake *self, bool (*take)(void *context, const struct delivery *delivery),
                  void *context);

#endif
