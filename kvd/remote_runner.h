/* Drives the requests in which data flows between shards: see command/remote_txn.h.
 *
 * Requests that write the same key wait for each other, and run together as one remote_job, but for
 * those that need a shard which does not answer, and for long scripts. */
#ifndef KVD_REMOTE_RUNNER_H
#define KVD_REMOTE_RUNNER_H

#include "kvd/dispatcher.h"

struct remote_runner;

struct remote_runner *remote_runner_create(const struct settings *settings, struct host *host,
                                           struct cluster_view *cluster,
                                           struct dispatcher *dispatcher);

/* Calls no callbacks. */
void remote_runner_destroy(struct remote_runner *self);

/* As dispatcher_start(), for a request without an id: each try is a request of its own. */
void remote_runner_start(struct remote_runner *self, const struct submission *submission,
                         uint64_t deadline_us);

void remote_runner_end_turn(struct remote_runner *self);

/* Whether remote_runner_end_turn() has anything to start. */
uint64_t remote_runner_deadline_us(const struct remote_runner *self);

#endif
