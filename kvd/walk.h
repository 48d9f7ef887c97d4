/* Runs a command that reads all keys, outside a transaction.
 *
 * The shards are read a page at a time and side by side, with no locks, so that a large database
 * holds up nobody. A command that can stop early asks a few more shards in each round. */
#ifndef KVD_WALK_H
#define KVD_WALK_H

#include "command/fanout.h"
#include "kvd/router.h"

/* `ops` are the call's, and live in the submission's arena, as the walk does; the submission has no
 * request. Its callback gets a reply whose results are for fanout_merge(), with the same `ops`.
 * `gathered_bytes` counts what all walks hold. */
void walk_start(struct router *router, const struct submission *submission, struct call *call,
                Op **ops, size_t op_count, size_t *gathered_bytes);

#endif
