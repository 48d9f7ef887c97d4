/* Keeps disk space in reserve, and reports when the disk is full. For any thread.
 *
 * The reserve lies in the two files themselves, as free pages and as blocks allocated past their
 * ends, so no other program can take it. The disk is full when it cannot be topped up, or
 * would not fit in the file's map. */
#ifndef STORE_DISK_RESERVE_H
#define STORE_DISK_RESERVE_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "base/units.h"
#include "store/environment.h"

/* How often a writer looks again while the disk is full. */
#define RESERVE_POLL_US (200 * MILLISECOND_US)

struct reserved_file {
    int fd;
    uint64_t map_bytes;
    _Atomic uint64_t live_bytes; /* in pages that cannot be used again yet; set by its writer */
    _Atomic bool starved;        /* its last write found no room; set by its writer */
    uint64_t allocated_bytes;
};

struct disk_reserve {
    struct reserved_file journal;
    struct reserved_file data;
    uint64_t journal_reserve_bytes;
    uint64_t data_page_bytes;

    /* Their difference is what the next checkpoints have to write. */
    _Atomic uint64_t journaled_bytes;
    _Atomic uint64_t checkpointed_bytes;

    pthread_mutex_t mutex;
    _Atomic bool review_wanted;
    _Atomic bool full;
    int wake_fd;
};

void disk_reserve_init(struct disk_reserve *self, const struct environment *journal,
                       const struct environment *data, int wake_fd);

/* Tops up the reserve if it needs it, and sets `full`. A change is signalled on `wake_fd`. */
void disk_reserve_review(struct disk_reserve *self);

/* Whether the file system has space for another step of the reserve. */
bool disk_reserve_can_grow(const struct disk_reserve *self);

#endif
