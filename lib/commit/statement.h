/* What a participant has told a coordinator, by VOTE-COMMIT, VOTE-ABORT, DECISION or ACK. */
#ifndef COMMIT_STATEMENT_H
#define COMMIT_STATEMENT_H

#include "cluster/host.h"

struct statement {
    const TxnId *id;
    uint32_t shard;
    Decision__State vote; /* INVALID in an ACK */
};

/* It points into the message. Its id is NULL if the message is invalid. */
struct statement statement_in(const struct envelope *envelope);

/* For a message that says ABORT: the counter of its reason. */
enum counter statement_abort_counter(const struct envelope *envelope);

#endif
