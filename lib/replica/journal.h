/* The journal, as the event loop sees it: one record a turn for all groups together. */
#ifndef REPLICA_JOURNAL_H
#define REPLICA_JOURNAL_H

#include "cluster/host.h"
#include "engine/disk.h"

struct journal;

/* `last_record` is the last that recovery found or that the checkpoint covers, and
 * `replayed_bytes` what recovery had to read. */
struct journal *journal_create(struct host *host, struct disk *disk, uint64_t last_record,
                               size_t replayed_bytes);
void journal_destroy(struct journal *self);

/* The number of the record that is being put together. */
uint64_t journal_next_record(const struct journal *self);
uint64_t journal_durable_record(const struct journal *self);

/* The last durable record with news of a group; at first, the last that recovery found. */
uint64_t journal_durable_group_record(const struct journal *self);

/* Both copy. A local row can wait: by itself it causes a record only after a while. */
void journal_add_group(struct journal *self, const GroupUpdate *update);
void journal_add_local_row(struct journal *self, const Row *row);

/* The local rows so far cannot wait. */
void journal_hurry(struct journal *self);

/* The next record holds this step, and so passes its crash points. */
void journal_note_step(struct journal *self, enum step step);

/* Hands the record to the disk if it is due, or with `force` if it holds anything. Returns the time
 * at which to call again. */
uint64_t journal_end_turn(struct journal *self, bool force, uint64_t now_us);

/* Returns whether this is news. */
bool journal_on_durable(struct journal *self, uint64_t record);

size_t journal_unflushed_bytes(const struct journal *self);

/* When the oldest unflushed record was handed over; NEVER if there is none. */
uint64_t journal_waiting_since_us(const struct journal *self);

/* What a restart would replay, unless a running checkpoint finishes first. */
size_t journal_bytes_since_checkpoint(const struct journal *self);
void journal_on_checkpoint(struct journal *self);

#endif
