/* How much of a replica's state has been given out for writing, and how much is on disk (§3.8). */
#ifndef RAFT_STORAGE_H
#define RAFT_STORAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    RAFT_WRITES_MAX = 8
};

/* What the disk holds once a write is flushed. */
struct raft_write {
    uint64_t term;
    uint64_t vote;
    uint64_t last_index; /* up to here its log is the one in memory */
    uint64_t ticket;
};

struct raft_storage {
    struct raft_write given;
    struct raft_write durable;
    struct raft_write flushing[RAFT_WRITES_MAX]; /* oldest first */
    size_t flushing_count;
};

void raft_storage_init(struct raft_storage *self, struct raft_write stored);
void raft_storage_give(struct raft_storage *self, struct raft_write write);
void raft_storage_flushed(struct raft_storage *self, uint64_t ticket);

/* The entries after `index` were replaced in memory: no write made so far holds the new ones. */
void raft_storage_truncate(struct raft_storage *self, uint64_t index);

#endif
