/* A daemon's data directory: the `struct disk` of engine/disk.h, on LMDB.
 *
 * Unless it says otherwise, each function here and in the disk is for the thread that opened the
 * store. docs/internals/storage.md describes the files. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "base/durations.h"
#include "base/error.h"
#include "cluster/host.h"
#include "engine/disk.h"

enum store_failure {
    STORE_MISUSED, /* locked, someone else's, too new or out of reach; nothing was changed */
    STORE_DAMAGED, /* the files cannot be trusted: see store_set_aside() */
    STORE_IO,      /* the disk refused a write or a flush */
};

/* Must end the process, and not by exit(): it is called from any thread, even in a signal handler
 * that interrupted a read of the files. */
typedef void store_fatal(void *context, enum store_failure failure, const char *reason);

/* For the crash points of a migration. */
typedef void store_reach(void *context, enum step step, enum moment moment);

struct store_options {
    const char *directory; /* made if missing, with its parents */
    const char *cluster_name;
    const char *node_name;
    const char *daemon_name;
    uint64_t flush_pause_us; /* the most that a busy journal rests between two flushes */

    store_fatal *on_fatal;
    void *context;
    store_reach *reach; /* gets the same context; may be NULL */

    uint8_t known_spaces; /* a store with a row in a space past these is refused; 0: none is */
};

struct store_error {
    enum store_failure failure;
    struct error reason;
};

struct store_stats {
    struct durations flushes; /* of the journal */

    uint64_t journal_bytes; /* sizes of the files */
    uint64_t data_bytes;
    uint64_t free_bytes; /* of their file system */
    uint64_t size_bytes;

    uint64_t scrubbed_bytes;
    uint64_t scrub_passes; /* finished */
};

struct store;

/* Returns NULL and fills `error` on failure. The options are copied. A store of a format before
 * VERSION_OLDEST is migrated. */
struct store *store_open(const struct store_options *options, struct store_error *error);

/* Migrates the store to the cluster's version, unless it is there already. Call it before storing
 * anything of that version: from then on, builds that lack it refuse the store. */
void store_follow_version(struct store *self, uint32_t version);

/* Valid until store_close(). */
struct disk *store_disk(struct store *self);

/* Becomes readable when progress() changes. Call store_clear_wake(), and only then progress().
 * Values that readers returned before store_clear_wake() are not valid after it. */
int store_wake_fd(const struct store *self);
void store_clear_wake(struct store *self);

/* Whether one write or flush has been under way for longer than this. For any thread. */
bool store_is_stuck(const struct store *self, uint64_t limit_us);

struct store_stats store_stats(const struct store *self);

/* From now on, verifies every row in the background, over and over, no faster than this.
 * 0 stops it. */
void store_scrub(struct store *self, uint64_t bytes_per_second);

/* Finishes the queued writes first. Every reader must be closed. NULL is allowed. */
void store_close(struct store *self);

/* After store_open() has reported damage: moves the files into the subdirectory `damaged`, so that
 * the next store_open() makes a blank store with a new id. The first copy set aside and the latest
 * are kept; the log tells of any other that goes. */
bool store_set_aside(const char *directory, struct error *error);

#endif
