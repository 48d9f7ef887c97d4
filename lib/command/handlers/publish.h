/* PUBLISH and SPUBLISH. kvd takes a client's own to the broker. A script's go into its result, and
 * kvd publishes them once that has committed: see kvd/resp/pubsub_piece.h. */
#ifndef COMMAND_HANDLERS_PUBLISH_H
#define COMMAND_HANDLERS_PUBLISH_H

#include "command/command.h"

#define ERROR_NO_CHANNEL \
    "NOPERM this user has no permissions to access one of the channels used as arguments"

/* These return false after setting the call's error. The first is for a channel or a pattern. */
bool publish_check_name(struct call *call, Bytes name);
bool publish_check(struct call *call);

/* UNANNOUNCED if the result has messages for channels that the operation does not announce;
 * otherwise NULL. */
Failure *publish_find_unannounced(const Op *op, const Result *result, struct kv_txn *txn);

#endif
