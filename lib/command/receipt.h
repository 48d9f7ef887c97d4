/* Runs a client's command only once, where the shards' saved replies cannot see to that.
 *
 * Those know a request by its operations. But on the third route each try sends other operations,
 * and a command that waits is tried many times. So the command leaves a receipt with its reply: an
 * expiring key of DATABASE_SYSTEM, which commits with its writes, and which every try reads. */
#ifndef COMMAND_RECEIPT_H
#define COMMAND_RECEIPT_H

#include "command/command.h"

/* For a COMMAND that writes. The receipt is in the shard of its first key. With `is_last_try`
 * false, a null reply leaves none, so that the command can be tried again. */
void receipt_require(Op *op, const RequestId *id, uint64_t fingerprint, bool is_last_try,
                     uint32_t shard_count, struct arena *arena);

static inline bool receipt_is_required(const Op *op)
{
    return op->expected.len > 0;
}

/* In place of call_run(). Sets the result's value, and `found` if that comes from an earlier run.
 * If the reply is gone the value is empty, and `found` tells whether the command was applied. */
Failure__Reason receipt_run(struct call *call);

#endif
