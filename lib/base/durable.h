/* Writing and renaming files so that a power cut leaves the old one or the new, and never a part.
 *
 * Paths are relative to `base_fd`, which may be AT_FDCWD. A failure leaves its cause in errno.
 * Nothing here allocates, so a signal handler may call it. */
#ifndef BASE_DURABLE_H
#define BASE_DURABLE_H

#include <fcntl.h>

#include "base/bytes.h"

/* Flushes the directory that holds `path`: until then, a new name may be lost. */
bool durable_flush_parent(int base_fd, const char *path);

/* Makes a new file, in the place of any that has the name, and flushes its contents but not its
 * name. After a failure it may be there in part. */
bool durable_write(int base_fd, const char *path, Bytes contents, mode_t mode);

/* For a flushed file in the same directory. A failure may come after the rename. */
bool durable_rename(int base_fd, const char *temporary, const char *path);

/* Both steps, through PATH.new, which it does not leave behind. */
bool durable_replace(int base_fd, const char *path, Bytes contents, mode_t mode);

#endif
