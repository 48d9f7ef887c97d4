/* How much a leader lets its log grow while a member catches up by a snapshot.
 *
 * The member needs every entry since the snapshot, and the memory for those is bounded. So writers
 * get a budget bit by bit as the snapshot advances, and after it half of what the member takes in.
 * It then catches up however fast they are. */
#ifndef REPLICA_WRITE_PACE_H
#define REPLICA_WRITE_PACE_H

#include "proto/message.h"

/* Set the first three fields, and zero the rest. Offsets are those of raft_offset(). */
struct write_pace {
    uint64_t start_offset;
    uint64_t budget_bytes;
    uint64_t key_count; /* in the snapshot */

    uint64_t keys_sent;
    uint64_t key_bytes_sent;
    uint64_t other_bytes_sent;
};

void write_pace_note_row(struct write_pace *self, const Row *row);

/* Of the snapshot's keys. */
uint32_t write_pace_percent_sent(const struct write_pace *self);

/* The offset at which the log takes no more writes: during the snapshot, and once the member has
 * installed it and flushed the log up to `match_offset`. */
uint64_t write_pace_limit_while_sending(const struct write_pace *self);
uint64_t write_pace_limit_afterwards(const struct write_pace *self, uint64_t match_offset);

/* Whether a log that ends at this offset has used up most of what the snapshot has earned. */
bool write_pace_is_tight(const struct write_pace *self, uint64_t end_offset);

/* Whether a member that lacks so much needs no more help. */
bool write_pace_has_caught_up(const struct write_pace *self, uint64_t lag_bytes);

#endif
