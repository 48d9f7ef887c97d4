/* Compares the replicas of the shards that this worker leads, slowly, over and over. */
#ifndef WORKERD_SCRUBBER_H
#define WORKERD_SCRUBBER_H

#include "workerd/comparer.h"

struct scrubber;

struct scrubber *scrubber_create(const struct settings *settings, struct host *host,
                                 struct groups *groups, struct comparer *comparer);

/* After the comparer. */
void scrubber_destroy(struct scrubber *self);

/* Starts the next slice if it is due. */
void scrubber_tick(struct scrubber *self);
uint64_t scrubber_deadline_us(const struct scrubber *self);

#endif
