/* Turns off btrfs's copy-on-write for a store's files. With it, writing over a page needs a new
 * block, so the reserve is of no use on a full disk. Other file systems are left alone. */
#ifndef STORE_COPY_ON_WRITE_H
#define STORE_COPY_ON_WRITE_H

#include "store/fatal_handler.h"

/* For a file that is still empty. Returns whether it took effect. */
bool copy_on_write_forbid(int fd);

/* For one that has contents, and is not open: puts a copy in its place, if there is room. */
void copy_on_write_convert(const struct fatal_handler *fatal, const char *name);

#endif
