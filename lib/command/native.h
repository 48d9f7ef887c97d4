/* What the operations of Ringvote's own protocol do. proto/kv.proto describes each. */
#ifndef COMMAND_NATIVE_H
#define COMMAND_NATIVE_H

#include "types/kv_txn.h"

/* For a valid operation other than COMMAND and FAIL. Fills in the result, or returns why not,
 * having changed nothing. */
Failure__Reason native_run(struct kv_txn *txn, const Op *op, Result *result);

#endif
