/* The pages of one backup on one worker, once its pins are sealed.
 *
 * A pin keeps the tree from reusing any page that a checkpoint replaces, so under writes the file
 * would grow for as long as the backup reads. Therefore the writes pay for copying the unread pages
 * into a table of their own, and each pin is released when its shard is copied. A backup of a quiet
 * worker copies nothing. */
#ifndef WORKERD_BACKUP_PAGES_H
#define WORKERD_BACKUP_PAGES_H

#include "replica/storage.h"

/* One byte is copied for so many that checkpoints rewrite. The file thus grows by at most one more
 * than this, times the size of the pages. */
enum {
    BACKUP_REWRITTEN_PER_COPIED = 2
};

struct backup_pages;

/* The pages have the keys that are alive at that time. */
struct backup_pages *backup_pages_create(struct storage *storage, int64_t time_ms);
void backup_pages_destroy(struct backup_pages *self);

/* Takes over the pin. Add the shards in the order in which they will be read. */
void backup_pages_add(struct backup_pages *self, uint32_t shard, struct pin *pin);

/* The page is in the arena. NULL for another shard, and perhaps for a page that is neither the last
 * one read of its shard nor the next. */
Page *backup_pages_read(struct backup_pages *self, const PageReq *request, struct arena *arena);

/* Whether backup_pages_copy() has work that it can do now. */
bool backup_pages_copy_is_due(const struct backup_pages *self);

/* Does one turn's share of it, and returns how many bytes that were. */
uint64_t backup_pages_copy(struct backup_pages *self);

#endif
