/* The journal's thread: one durable commit for all the records that have queued up. */
#ifndef STORE_JOURNAL_FILE_H
#define STORE_JOURNAL_FILE_H

#include "store/disk_reserve.h"
#include "store/environment.h"

struct journal_file;

/* Does nothing that can fail. `file` and `reserve` stay the caller's, and may be opened later. */
struct journal_file *journal_file_create(struct environment *file, struct disk_reserve *reserve,
                                         uint64_t pause_max_us);

/* Gives a new file its first commit, or checks an old one's last. Then the thread may start. */
void journal_file_load(struct journal_file *self, bool blank);
void journal_file_start(struct journal_file *self);

/* Finishes the queued records, unless the disk has no room for them. */
void journal_file_destroy(struct journal_file *self);

/* As in struct disk. */
void journal_file_append(struct journal_file *self, uint64_t number, struct buffer *record);
bool journal_file_replay(struct journal_file *self, uint64_t number, Bytes *record);
uint64_t journal_file_durable_record(const struct journal_file *self);

/* Lets the records up to this one go. For any thread. */
void journal_file_trim(struct journal_file *self, uint64_t through);

void journal_file_shed_if_asked(struct journal_file *self);
bool journal_file_is_stuck(const struct journal_file *self, uint64_t limit_us);
void journal_file_add_stats(const struct journal_file *self, struct store_stats *stats);

#endif
