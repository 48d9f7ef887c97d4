/* A `struct disk` in memory, whose owner decides when writes become durable and what a crash loses.
 *
 * A caller that breaks the contract in engine/disk.h breaks an invariant here, and memory that
 * the disk returned is wiped as soon as its validity ends. */
#ifndef SIM_MEMORY_DISK_H
#define SIM_MEMORY_DISK_H

#include "base/prng.h"
#include "engine/disk.h"

struct memory_disk;

struct memory_disk *memory_disk_create(uint64_t store_id);
void memory_disk_destroy(struct memory_disk *self);

/* An image of what is durable now. */
struct memory_disk *memory_disk_copy(const struct memory_disk *self);

/* Exchanges the contents of two disks that are not open. */
void memory_disk_swap(struct memory_disk *self, struct memory_disk *other);

/* The text of all replicas that were set aside. */
Bytes memory_disk_diverged(const struct memory_disk *self);

uint64_t memory_disk_store_id(const struct memory_disk *self);

/* Begins a start of the daemon. Every reader of the previous start must have been closed. */
struct disk *memory_disk_open(struct memory_disk *self);

/* How many writes are not yet durable. */
size_t memory_disk_queued_records(const struct memory_disk *self);
size_t memory_disk_queued_batches(const struct memory_disk *self);

/* Makes the oldest `count` of them durable. */
void memory_disk_flush_records(struct memory_disk *self, size_t count);
void memory_disk_flush_batches(struct memory_disk *self, size_t count);

/* Removes records and tables that durable batches have given up: a random part, or with NULL all.
 */
void memory_disk_tidy(struct memory_disk *self, struct prng *prng);

/* Flushes and tidies everything. */
void memory_disk_settle(struct memory_disk *self);

void memory_disk_set_full(struct memory_disk *self, bool full);
void memory_disk_set_tree_bytes(struct memory_disk *self, uint64_t tree_bytes);

/* Loses what is queued, and ignores writes until the next open. Reads still work, so that a daemon
 * that died in the middle of a turn can run to the end of it. */
void memory_disk_crash(struct memory_disk *self);

#endif
