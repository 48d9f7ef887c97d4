/* The journal's thread: one durable commit for all the records that have queued up. */
#ifndef STORE_JOURNAL_H
#define STORE_JOURNAL_H

#include "store/environment.h"
#include "store/room.h"

struct journal;

/* Does nothing that can fail. `file` and `room` stay the caller's, and may be opened later. */
struct journal *journal_create(struct environment *file, struct room *room);

/* Gives a new file its first commit, or checks an old one's last. Then the thread may start. */
void journal_load(struct journal *self, bool blank);
void journal_start(struct journal *self);

/* Finishes the queued records, unless the disk has no room for them. */
void journal_destroy(struct journal *self);

/* As in struct disk. */
void journal_append(struct journal *self, uint64_t number, struct buffer *record);
bool journal_replay(struct journal *self, uint64_t number, Bytes *record);
uint64_t journal_durable_record(const struct journal *self);

/* Lets the records up to this one go. For any thread. */
void journal_trim(struct journal *self, uint64_t through);

void journal_shed_if_asked(struct journal *self);
bool journal_is_stuck(const struct journal *self, uint64_t limit_us);
void journal_add_stats(const struct journal *self, struct store_stats *stats);

#endif
