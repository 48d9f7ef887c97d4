/* Runs operations on a transaction: commands by their handlers, and the others by native.c. */
#ifndef COMMAND_EVALUATE_H
#define COMMAND_EVALUATE_H

#include "types/kv_txn.h"

struct evaluation {
    Failure *failure; /* NULL if all went well; if not, the transaction must not be applied */
    Result **results; /* one for each operation, unless it failed; the caller adds any stamps */
};

/* For valid operations. Later ones see earlier ones. The output lives in the transaction's arena,
 * and may point into the operations. */
struct evaluation evaluate(struct kv_txn *txn, Op *const *ops, size_t op_count);

#endif
