/* Deletes, a little at a time, the keys and saved replies of a shard whose time is up. */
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
};

/* Looks at about `limit` rows of each kind. */
void sweeper_tick(struct sweeper *self, size_t limit);

/* Drops the results of the large replies that their clients have. */
void sweeper_drop_released(struct sweeper *self);

void sweeper_release(struct sweeper *self);

#endif
