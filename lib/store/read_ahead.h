/* Read-ahead for scans of the data file. The kernel's is off, as it would slow every lookup. */
#ifndef STORE_READ_AHEAD_H
#define STORE_READ_AHEAD_H

#include "store/environment.h"

/* One scan. A zeroed struct is its start. */
struct read_ahead {
    uintptr_t last_page;
    uint64_t pages;       /* how often it has moved to another */
    uint64_t eager_until; /* in `pages`: until then, it looks for faults at each */
    long faults;          /* of the thread, at the last look */
    size_t window_bytes;
};

/* The scan has come to this row. If it has had to wait for the disk, the pages around the row are
 * asked for, more of them each time. */
void read_ahead_follow(struct read_ahead *self, struct stored row);

#endif
