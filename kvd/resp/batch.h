/* The commands that a client has sent together, admitted and in their order; or those of an EXEC.
 */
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

/* For when all have been added. */
struct run *batch_run(struct batch *self);

#endif
