/* The data file's thread: it writes batches and, between them, erases deleted rows and scrubs. */
#ifndef STORE_CHECKPOINTER_H
#define STORE_CHECKPOINTER_H

#include "store/journal_file.h"

struct checkpointer;

/* Does nothing that can fail. The arguments stay the caller's, and may be opened later. */
struct checkpointer *checkpointer_create(struct environment *file, struct disk_reserve *reserve,
                                         struct journal_file *journal);

/* Gives a new file its first commit, or checks an old one's last. Then the thread may start. */
void checkpointer_load(struct checkpointer *self, bool blank);
void checkpointer_start(struct checkpointer *self);

/* Finishes the queued batches, unless the disk has no room for them. */
void checkpointer_destroy(struct checkpointer *self);

/* As in struct disk and store.h. */
void checkpointer_write(struct checkpointer *self, const struct disk_batch *batch);
uint64_t checkpointer_durable_batches(const struct checkpointer *self);
uint64_t checkpointer_written_pieces(const struct checkpointer *self);
uint64_t checkpointer_reclaims(const struct checkpointer *self);
void checkpointer_scrub(struct checkpointer *self, uint64_t bytes_per_second);
void checkpointer_shed_if_asked(struct checkpointer *self);
bool checkpointer_is_stuck(const struct checkpointer *self, uint64_t limit_us);
void checkpointer_add_stats(const struct checkpointer *self, struct store_stats *stats);

#endif
