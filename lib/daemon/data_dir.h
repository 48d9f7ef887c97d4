/* A daemon's own directory, <data>/<daemon name>: its store or its map file, and the file `pid`. */
#ifndef DAEMON_DATA_DIR_H
#define DAEMON_DATA_DIR_H

#include "base/unsupported.h"
#include "config/config.h"
#include "store/map_file.h"
#include "store/store.h"
#include "transport/crash_trigger.h"

/* The daemons' exit statuses. */
enum daemon_status {
    DAEMON_STOPPED = 0,
    DAEMON_FAILED = 1,  /* I/O */
    DAEMON_MISUSED = 2, /* starting again will not help; nothing was changed */
    DAEMON_NO_PORT = 3, /* the address may yet come up, or a hung predecessor end */
};

_Static_assert((int)DAEMON_MISUSED == UNSUPPORTED_EXIT_STATUS, "systemd restarts after any other");

struct data_dir {
    char *directory;
    char *pid_path;
    struct store *store;           /* NULL for kvd */
    struct map_file *map_file;     /* NULL for the others */
    struct crash_trigger *trigger; /* NULL without --fault-injection */

    /* For starting afresh when damage is found. Made beforehand: that may be in a signal handler.
     */
    char *program;
    char **arguments;
    char **environment;
    struct arena *arena;
};

/* Locks and opens the directory. A damaged store is set aside, and a blank one takes its place; if
 * the damage shows only later, the process first replaces itself, with the same `arguments`.
 * On failure it logs the cause, sets `status`, and leaves nothing to close. `self` must not move.
 * `trigger`, unless NULL, is armed from the directory first. */
bool data_dir_open(struct data_dir *self, const struct config *config, enum peer_kind role,
                   char **arguments, struct crash_trigger *trigger, enum daemon_status *status);

/* For a process that ends without data_dir_close(). */
void data_dir_remove_pid(const struct data_dir *self);

void data_dir_close(struct data_dir *self);

#endif
