/* Commands of one client that go to the cluster as one request: a run of a pipeline, or an EXEC.
 *
 * One request takes effect at one instant, so its commands run side by side on their shards, and
 * yet nobody can see a later one without an earlier one. */
#ifndef KVD_RESP_BATCH_H
#define KVD_RESP_BATCH_H

#include "kvd/resp/run.h"

struct batch;

/* The batch takes over the caller's reference to the arena, and lives in it. */
struct batch *batch_create(struct resp_client *client, struct arena *arena);

/* Not while the router may still call back. */
void batch_destroy(struct batch *self);

/* Whether a further command of this size is worth offering. An empty batch takes any. */
bool batch_has_room(const struct batch *self, size_t size_bytes);
bool batch_is_empty(const struct batch *self);

/* Offers the client's next command, whose arguments are in the batch's arena. Returns false, having
 * done nothing, if it must wait for the next batch. */
bool batch_add(struct batch *self, struct args args);

/* Returns true if the callback is to come, and false if all is answered already. */
bool batch_start(struct batch *self, run_callback *callback);

#endif
