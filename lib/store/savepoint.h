/* Makes a series of commits durable together or not at all. All of this is for the file's writer.
 *
 * LMDB holds each page that a commit changes in memory, and then hands them all to the disk at
 * once. In a series it holds, and hands over, only a few at a time. */
#ifndef STORE_SAVEPOINT_H
#define STORE_SAVEPOINT_H

#include "store/environment.h"

/* A zeroed struct is not set. */
struct savepoint {
    struct view view; /* keeps the series from overwriting the pages that it would go back to */
};

/* From now on, commits can be read but are not flushed, and a restart undoes them. Does nothing if
 * the disk has no room for it. */
void savepoint_set(struct savepoint *self, struct environment *file);
bool savepoint_is_set(const struct savepoint *self);

/* Between two commits: waits until the disk has been given their pages. */
void savepoint_write_out(const struct environment *file);

/* Returns once the series is durable. */
void savepoint_release(struct savepoint *self, struct environment *file);

/* Before the file closes: leaves a series for the next start to undo. */
void savepoint_abandon(struct savepoint *self, struct environment *file);

/* Before LMDB opens the file: undoes a series that did not end. It may itself be cut short. */
void savepoint_recover(struct environment *file);

#endif
