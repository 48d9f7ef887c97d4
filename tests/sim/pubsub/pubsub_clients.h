/* The publishers, subscribers and clients with a cache of a simulated cluster. */
#ifndef SIM_PUBSUB_PUBSUB_CLIENTS_H
#define SIM_PUBSUB_PUBSUB_CLIENTS_H

#include "tests/sim/world.h"

struct pubsub_clients;

/* Before the faults: turns keyspace events on, if the cluster is ready, and starts the clients. */
struct pubsub_clients *pubsub_clients_start(const struct world *world);

/* Some act now; they also do so by themselves, until they are stopped. */
void pubsub_clients_stir(struct pubsub_clients *self);
void pubsub_clients_stop(struct pubsub_clients *self);

/* For a cluster at rest. Runs it until all has been heard, and fails the run if a promise is
 * broken.
 */
void pubsub_clients_finish(struct pubsub_clients *self);

/* Once no event is left. */
void pubsub_clients_destroy(struct pubsub_clients *self);

#endif
