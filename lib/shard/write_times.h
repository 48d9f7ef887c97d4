/* How long ago a leader last changed each key, at the least.
 *
 * A read of several shards needs no second round if all its keys have stood still since before it
 * began. Keys that share a slot share their latest write, which errs on the safe side. */
#ifndef SHARD_WRITE_TIMES_H
#define SHARD_WRITE_TIMES_H

#include "proto/message.h"

enum {
    WRITE_TIMES_MARKS = 64
};

struct write_times {
    uint64_t *indexes;    /* by the hash of a key: the entry that last wrote it; or NULL */
    uint64_t floor_index; /* any key may have been written by this entry */

    /* The latest of these, in a ring. */
    struct {
        uint64_t index;
        uint64_t applied_by_us;
    } marks[WRITE_TIMES_MARKS];
    uint64_t mark_count;
};

/* For a leader that has just applied all that its predecessors wrote. */
void write_times_init(struct write_times *self, uint64_t applied_index, uint64_t now_us);
void write_times_release(struct write_times *self);

void write_times_note_proposed(struct write_times *self, const Changes *changes, uint64_t index);
void write_times_note_applied(struct write_times *self, uint64_t applied_index, uint64_t now_us);

/* For how long the keys of these operations have had no write that was not applied yet. */
uint64_t write_times_unchanged_us(const struct write_times *self, Op *const *ops, size_t op_count,
                                  uint64_t now_us);

#endif
