/* One line on the terminal that says how far a long command has come. */
#ifndef CLI_COMMANDS_BULK_PROGRESS_H
#define CLI_COMMANDS_BULK_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

/* The caller keeps `keys` up to date, and `done` too if it has set `total`, in any one unit. */
struct progress {
    uint64_t keys;
    uint64_t done;
    uint64_t total;

    const char *doing; /* "Restoring" */
    uint64_t started_us;
    uint64_t next_us; /* NEVER if nothing is shown */
    bool is_shown;
};

/* Shows nothing unless standard error is a terminal. */
struct progress progress_start(const char *doing);

/* Cheap enough to call for every key. */
void progress_show(struct progress *self);

/* Takes the line away again. */
void progress_end(struct progress *self);

/* "s", or "" for 1. */
const char *plural(uint64_t count);

#endif
