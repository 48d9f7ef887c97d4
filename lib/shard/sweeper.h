/* Deletes, a little at a time, the keys, saved replies and receipts of a shard whose time is up. */
#ifndef SHARD_SWEEPER_H
#define SHARD_SWEEPER_H

#include "shard/shard_leader.h"

/* Set `leader` and zero the rest. */
struct sweeper {
    struct shard_leader *leader;

    uint64_t seen_index;    /* the end of the log when the expiries were last looked at */
    int64_t next_expiry_ms; /* 0: none */

    struct buffer reply_position;
    uint64_t replies_due_ms; /* on the shard's uptime */

    struct buffer receipt_position;
    uint64_t receipts_due_ms;
    uint64_t old_version; /* the next pass deletes the receipts below it */
};

/* Looks at about `limit` rows of each kind. */
void sweeper_tick(struct sweeper *self, size_t limit);

/* Drops the results of the large replies that their clients have. */
void sweeper_drop_released(struct sweeper *self);

void sweeper_release(struct sweeper *self);

#endif
