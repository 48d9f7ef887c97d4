/* One LMDB file: opening it, durable transactions, and cursor calls that survive damaged pages.
 * Failures go to the fatal handler. One thread writes, and any may read. */
#ifndef STORE_ENVIRONMENT_H
#define STORE_ENVIRONMENT_H

#include <lmdb.h>
#include <pthread.h>

#include "store/fatal_handler.h"

enum {
    MAIN_DATABASE = 1,
    FREE_DATABASE = 0, /* where LMDB lists its free pages */

    STORED_KEY_MAX_BYTES = 511,

    /* What fits in one 4 KiB page. Nothing stored is larger, so any free page is of use. */
    STORED_VALUE_MAX_BYTES = 4096 - 16,
};

/* A key and its value as LMDB holds them. */
struct stored {
    Bytes key;
    Bytes value;
};

/* A read transaction. A zeroed struct is a closed one. */
struct view {
    MDB_cursor *cursor;
    uint64_t commit;
    struct view *older;
    struct view *newer;
};

enum flushing {
    FLUSH_TWICE, /* LMDB's own way: the pages, and then the meta page */
    FLUSH_ONCE,  /* both together: see store/torn_commit.h */
    FLUSH_LATER, /* see store/savepoint.h */
};

struct environment {
    const struct fatal_handler *fatal;
    const char *name;
    uint64_t store_id;
    MDB_env *lmdb;
    int fd;
    int witness_fd;

    /* Set by the owner, before opening. */
    uint64_t map_bytes;     /* a file that fills it is out of room, as on a full disk */
    bool is_read_at_random; /* turns the kernel's read-ahead off */

    /* Runs before LMDB opens a file that exists. It must match the ways of flushing. */
    void (*recover)(struct environment *self);

    /* The writer's. */
    enum flushing flushing; /* of the next commit */
    uint64_t used_bytes;    /* up to the end of the last page, as of the last witness */
    uint64_t file_bytes;
    jmp_buf out_of_room;
    struct view own_view; /* not on the stack, where a failure during opening would lose it */

    pthread_mutex_t views_mutex;
    struct view *newest_view;
    struct view *oldest_view;
};

void environment_init(struct environment *self, const struct fatal_handler *fatal,
                      const char *name);
void environment_open(struct environment *self, uint64_t store_id, bool create);

/* Also closes any views. The environment need not have opened. */
void environment_close(struct environment *self);

/* LMDB keeps the memory of its largest transaction until it is closed, so this reopens it.
 * No other thread may be using it. Views get new cursors, and what was read through them is gone.
 * False if one is of an earlier commit, to which there would be no way back. */
bool environment_shed_memory(struct environment *self);

void environment_open_view(struct environment *self, struct view *view);
void environment_close_view(struct environment *self, struct view *view);

/* The commit that the oldest open view sees, or UINT64_MAX. */
uint64_t environment_oldest_view(struct environment *self);

/* Runs `change` in a transaction, and flushes it as `flushing` says. False if the disk had no room:
 * then nothing was changed, and `change` may have been left at any call below. */
typedef void environment_change(void *context, MDB_cursor *cursor, uint64_t commit);
bool environment_write(struct environment *self, environment_change *change, void *context);
void environment_flush(const struct environment *self);

/* `key` is for the operations that take one. False if there is no such row; otherwise every byte
 * of `found` can be read, though none is verified. */
bool environment_move(struct environment *self, MDB_cursor *cursor, MDB_cursor_op operation,
                      Bytes key, struct stored *found);
void environment_put(struct environment *self, MDB_cursor *cursor, struct stored row,
                     unsigned flags);

/* A put whose value the caller writes afterwards, at the address returned, before any other call.
 */
uint8_t *environment_reserve(struct environment *self, MDB_cursor *cursor, Bytes key,
                             size_t value_bytes, unsigned flags);
void environment_delete(struct environment *self, MDB_cursor *cursor);

/* Covers the store's id and the key too, so that a row is valid in its own place only. */
uint32_t environment_checksum(const struct environment *self, Bytes key, Bytes contents);

_Noreturn void environment_damaged(const struct environment *self, const char *cause);

/* Calls the fatal handler unless `status`, from LMDB or errno, is 0. */
void environment_require(const struct environment *self, int status, const char *action);

#endif
