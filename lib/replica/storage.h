/* A daemon's journal and tree together: when to checkpoint, when writers must wait, and the
 * daemon's own rows. */
#ifndef REPLICA_STORAGE_H
#define REPLICA_STORAGE_H

#include "replica/journal.h"
#include "replica/recovery.h"

struct storage;

/* Recovers; what it found of the groups is in the arena. */
struct storage *storage_open(const struct settings *settings, struct host *host, struct disk *disk,
                             struct arena *arena, struct recovered **recovered);
void storage_destroy(struct storage *self);

struct journal *storage_journal(const struct storage *self);
struct tree *storage_tree(const struct storage *self);

/* The daemon's own rows. A put returns the journal record that will make it durable. */
struct view storage_local_view(const struct storage *self);
uint64_t storage_put_local(struct storage *self, const Row *row);

/* Notes what the disk has finished, and returns whether more of the journal is durable. */
bool storage_poll(struct storage *self, uint64_t now_us);

/* A checkpoint is started in three steps, with no event between them: ask, save each group that has
 * changed, and start. Every group's output must be in the journal by then. */
bool storage_checkpoint_is_due(const struct storage *self, uint64_t now_us);
void storage_save_group(struct storage *self, const GroupUpdate *group);
void storage_start_checkpoint(struct storage *self, uint64_t now_us);

/* A high estimate of the pages that all checkpoints since the start write, the next one included.
 * While a reader is open, the file grows by no more than this does. */
uint64_t storage_rewritten_bytes(const struct storage *self);

/* How far the disk is behind: at the first level leaders take no new writes, and at the second
 * followers take no new entries either. */
enum pressure {
    PRESSURE_NONE,
    PRESSURE_HIGH,
    PRESSURE_CRITICAL,
};

enum pressure storage_pressure(const struct storage *self);

/* When the pressure may fall although the disk has finished nothing. */
uint64_t storage_deadline_us(const struct storage *self, uint64_t now_us);

bool storage_is_full(const struct storage *self);
bool storage_is_stuck(const struct storage *self, uint64_t now_us);

#endif
