/* The names of keys in the whole cluster, for a script of a remote_txn.
 *
 * Each shard runs KEYS as a fetch, and again as a check that it still gives the same reply. */
#ifndef COMMAND_REMOTE_LISTING_H
#define COMMAND_REMOTE_LISTING_H

#include "command/command.h"
#include "command/glob.h"

/* As the transaction sees them, in its present database and under its user's prefixes. */
struct args remote_listing_read(struct call *call, Bytes pattern, struct glob *glob);

/* For one of its fetches. */
Op *remote_listing_check(const Op *fetch, const Result *result, struct arena *arena);

#endif
