/* Takes the requests whose commands may open keys that they do not name: scripts, and SORT.
 *
 * Such a request is first given to the leaders of the keys that it names. If one of them fails it
 * with ELSEWHERE, nothing is written, and the whole request takes the third route instead. */
#ifndef KVD_REROUTER_H
#define KVD_REROUTER_H

#include "kvd/remote_runner.h"
#include "kvd/router.h"

struct rerouter;

struct rerouter *rerouter_create(struct host *host, struct cluster_view *cluster,
                                 struct router *router, struct dispatcher *dispatcher,
                                 struct remote_runner *remote_runner);

/* Calls no callbacks. */
void rerouter_destroy(struct rerouter *self);

/* As remote_runner_start(). */
void rerouter_start(struct rerouter *self, const struct submission *submission,
                    uint64_t deadline_us);

void rerouter_end_turn(struct rerouter *self);
uint64_t rerouter_deadline_us(const struct rerouter *self);

#endif
