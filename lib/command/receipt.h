/* Runs a client's command only once, where the shards' saved replies cannot see to that.
 *
 * Those know a request by its operations. But on the third route each try sends other operations,
 * and a command that waits is tried many times. So the command leaves a receipt with its reply: a
 * key of DATABASE_SYSTEM, which commits with its writes, and which every try reads. The shard's
 * sweeper deletes it. */
#ifndef COMMAND_RECEIPT_H
#define COMMAND_RECEIPT_H

#include "command/command.h"

#define RECEIPT_PREFIX "call:"

struct receipt {
    Bytes name;
    uint64_t sequence;
    uint64_t fingerprint;
};

/* For a client's request, in the shard of `key`. */
struct receipt receipt_for(const Request *request, Bytes key, uint32_t shard_count,
                           struct arena *arena);

/* For a COMMAND that writes. Unless it `is_last_try`, a null reply leaves no receipt, so that the
 * command can be tried again. */
void receipt_require(Op *op, const struct receipt *receipt, bool is_last_try, struct arena *arena);

/* Whether the value of its key shows that the command will not run again. */
bool receipt_settles(const struct receipt *receipt, Bytes value);

static inline bool receipt_is_required(const Op *op)
{
    return op->expected.len > 0;
}

/* In place of call_run(). Sets the result's value, and `found` if that comes from an earlier run.
 * If the reply is gone the value is empty, and `found` tells whether the command was applied. */
Failure__Reason receipt_run(struct call *call);

#endif
