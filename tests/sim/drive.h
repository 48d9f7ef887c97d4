/* Gives a disk in memory its timing: flushes take a while, or very long, or fail. */
#ifndef SIM_DRIVE_H
#define SIM_DRIVE_H

#include "tests/sim/memory_disk.h"
#include "tests/sim/shape.h"

struct drive;

/* Told of each flush, and of a change in the free room. */
typedef void drive_listener(void *context, bool failed);

struct drive *drive_create(struct timeline *timeline, const struct shape *shape,
                           drive_listener *listener, void *context);
void drive_destroy(struct drive *self);

struct memory_disk *drive_disk(struct drive *self);

/* Whether any journal record has become durable. A worker's first holds its map. */
bool drive_has_flushed(const struct drive *self);

/* When the last one did. */
uint64_t drive_last_flush_us(const struct drive *self);

/* Starts flushing whatever has been queued. */
void drive_work(struct drive *self);

/* Some of the queued writes make it, and the rest are lost. */
void drive_crash(struct drive *self);

/* Puts in an empty disk, while the daemon is down. */
void drive_replace(struct drive *self);

void drive_stick(struct drive *self, uint64_t duration_us);
void drive_fill(struct drive *self, uint64_t duration_us);
void drive_fail_next_flush(struct drive *self);

/* Ends all faults for good. */
void drive_heal(struct drive *self);

#endif
