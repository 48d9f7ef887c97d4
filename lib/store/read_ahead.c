/* Read-ahead for scans of the data file.
 *
 * Rows that are neighbours by key need not be so in the file, so the kernel cannot tell a scan from
 * lookups. But a scan will need most of the pages that were written along with the one it is on. */
#include "store/read_ahead.h"

#include <sys/mman.h>
#include <sys/resource.h>

/* A multiple of every page size, and no more than the kernel reads for one call. */
#define STEP_BYTES (64 * KIB)
#define WINDOW_MAX_BYTES (512 * KIB)
#define SMALLEST_PAGE_BYTES (4 * KIB)

enum {
    /* A look for faults is a system call, which short scans and those in the cache are spared. */
    FIRST_LOOK_PAGES = 4,
    LOOK_INTERVAL_PAGES = 16,
    EAGER_PAGES = 1024,
};

/* The window that holds the address, and the next. The advice does no harm outside the map. */
static void ask_for_pages(uint8_t *address, size_t window_bytes)
{
    uint8_t *start = address - (uintptr_t)address % window_bytes;

    for (size_t offset = 0; offset < 2 * window_bytes; offset += STEP_BYTES) {
        madvise(start + offset, STEP_BYTES, MADV_WILLNEED);
    }
}

void read_ahead_follow(struct read_ahead *self, struct stored row)
{
    uintptr_t page = (uintptr_t)row.value.data / SMALLEST_PAGE_BYTES;
    struct rusage usage;

    if (page == self->last_page) {
        return;
    }
    self->last_page = page;
    self->pages++;
    if ((self->pages > self->eager_until &&
         self->pages % LOOK_INTERVAL_PAGES != FIRST_LOOK_PAGES) ||
        getrusage(RUSAGE_THREAD, &usage) != 0) {
        return;
    }

    bool has_waited = self->pages > FIRST_LOOK_PAGES && usage.ru_majflt != self->faults;
    self->faults = usage.ru_majflt;
    if (!has_waited) {
        return;
    }

    self->eager_until = self->pages + EAGER_PAGES;
    self->window_bytes = min_u64(max_u64(2 * self->window_bytes, STEP_BYTES), WINDOW_MAX_BYTES);
    ask_for_pages(row.value.data, self->window_bytes);
}
