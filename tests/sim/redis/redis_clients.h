/* The Redis clients of a simulated cluster: they run scripts in bursts, through any node. */
#ifndef SIM_REDIS_REDIS_CLIENTS_H
#define SIM_REDIS_REDIS_CLIENTS_H

#include "tests/sim/redis/redis_counts.h"
#include "tests/sim/world.h"

struct redis_clients;

struct redis_clients *redis_clients_create(const struct world *world);

/* Once no event is left. */
void redis_clients_destroy(struct redis_clients *self);

/* Some clients begin a burst at about the same time, and so contend. */
void redis_clients_stir(struct redis_clients *self);

/* Sends the commands one by one through this node, on a connection of their own. Semicolons part
 * them. */
void redis_clients_probe(struct redis_clients *self, unsigned node, const char *commands);

/* They finish the scripts that they have begun, and begin no more. */
void redis_clients_stop(struct redis_clients *self);

/* For a cluster that has recovered: from now on no command may fail for want of it. Each client
 * begins one last burst. */
void redis_clients_enter_calm(struct redis_clients *self, bool with_coordinators);

void redis_clients_read_everything(struct redis_clients *self);
bool redis_clients_are_idle(const struct redis_clients *self);

/* Fails the run unless Redis could have given every reply. When keys expired is judged only if
 * `time_was_right`. Adds to the counts. */
void redis_clients_check(struct redis_clients *self, bool time_was_right,
                         uint64_t counts[REDIS_COUNT_KINDS]);

#endif
