/* The store's directory: its lock, its small files, and the marker that damage leaves. */
#ifndef STORE_DIRECTORY_H
#define STORE_DIRECTORY_H

#include "base/bytes.h"
#include "base/error.h"

#define IDENTITY_FILE "identity"
#define JOURNAL_FILE "journal.mdb"
#define DATA_FILE "data.mdb"
#define WITNESS_SUFFIX "-witness"

/* Makes the directory if it is missing. The lock lasts until the returned descriptor is closed.
 * -1 on failure. */
int directory_lock(const char *path, struct error *error);

bool directory_has(int directory_fd, const char *name);

/* Reads up to `capacity - 1` bytes and ends them with a NUL. Both set errno on failure. */
bool directory_read(int directory_fd, const char *name, char *text, size_t capacity);
bool directory_write_durably(int directory_fd, const char *name, Bytes contents);

/* Removes every file of a store. */
void directory_clear(int directory_fd);

/* The first reason stays. Safe in a signal handler. */
void directory_mark_damaged(int directory_fd, const char *reason);
bool directory_is_marked(int directory_fd, struct error *reason);

#endif
