/* Deletes, a little at a time, the keys and saved replies of a shard whose time is up. */
#ifndef WORKERD_SWEEPER_H
#define WORKERD_SWEEPER_H

#include "commit/ledger.h"

/* Set `ledger` and zero the rest. */
struct sweeper {
    struct ledger *ledger;

    uint64_t seen_index;    /* the end of the log when the expiries were last looked at */
    int64_t next_expiry_ms; /* 0: none */

    struct buffer reply_position;
    uint64_t replies_due_ms; /* on the shard's uptime */
};

/* Looks at about `limit` rows of each kind. */
void sweeper_tick(struct sweeper *self, size_t limit);
void sweeper_release(struct sweeper *self);

#endif
