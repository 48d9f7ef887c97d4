/* How large the maps of a store's two files are.
 *
 * A map cannot grow under readers, so it starts larger than the file can become. Where addresses
 * are scarce (`ulimit -v`, or a kernel with 39 bits of them), the maps and the heap share them. */
#include "store/map_sizes.h"

#include <inttypes.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "base/log.h"
#include "base/units.h"
#include "store/directory.h"

/* ThreadSanitizer leaves a program little address space. */
#ifdef __SANITIZE_THREAD__
#define MAP_MAX_BYTES (4 * KIB * MIB)
#else
#define MAP_MAX_BYTES (16 * MIB * MIB)
#endif
#define MAP_MIN_BYTES (256 * MIB)

/* For a file that has outgrown its share under another limit, so that deletes still work. */
#define SLACK_BYTES (32 * MIB)

enum {
    MAP_GROWTH = 4, /* the file system may be enlarged while we run */
    HEAP_SHARE = 3,
    JOURNAL_SHARE = 8,
    AMPLE_MAPS = 3, /* with addresses for so many whole maps, the data's is whole */

    /* Each takes 64 MiB of addresses: one for the loop, and one for each of the store's threads. */
    MALLOC_ARENAS = 3,
};

static bool can_map(uint64_t size_bytes)
{
    void *trial = mmap(NULL, size_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    return trial != MAP_FAILED && munmap(trial, size_bytes) == 0;
}

static uint64_t free_address_bytes(uint64_t enough_bytes)
{
    uint64_t low = 0;
    uint64_t high = enough_bytes;

    if (can_map(enough_bytes)) {
        return enough_bytes;
    }
    while (high - low > MIB) {
        uint64_t middle = low + (high - low) / 2;
        *(can_map(middle) ? &low : &high) = middle;
    }
    return low;
}

static uint64_t size_for(int directory_fd, const char *name, uint64_t share_bytes)
{
    struct rlimit file_limit = {RLIM_INFINITY, RLIM_INFINITY};
    struct stat status;

    if (fstatat(directory_fd, name, &status, 0) == 0 && (uint64_t)status.st_size > share_bytes) {
        share_bytes = (uint64_t)status.st_size + SLACK_BYTES;
    }
    getrlimit(RLIMIT_FSIZE, &file_limit);
    return max_u64(min_u64(share_bytes, file_limit.rlim_cur) / MIB, 1) * MIB;
}

struct map_sizes map_sizes_choose(int directory_fd, const char *directory)
{
    struct statvfs file_system = {0};

    /* Some file systems do not tell their size. */
    fstatvfs(directory_fd, &file_system);
    uint64_t disk_bytes = file_system.f_blocks * file_system.f_frsize;
    disk_bytes = disk_bytes > 0 ? min_u64(disk_bytes, MAP_MAX_BYTES) : MAP_MAX_BYTES;

    uint64_t whole_bytes = min_u64(max_u64(MAP_GROWTH * disk_bytes, MAP_MIN_BYTES), MAP_MAX_BYTES);
    uint64_t free_bytes = free_address_bytes(AMPLE_MAPS * whole_bytes);
    if (free_bytes < AMPLE_MAPS * whole_bytes) {
        mallopt(M_ARENA_MAX, MALLOC_ARENAS);
    }

    struct map_sizes sizes;
    sizes.journal_bytes = size_for(directory_fd, JOURNAL_FILE, free_bytes / JOURNAL_SHARE);
    uint64_t taken_bytes = min_u64(free_bytes / HEAP_SHARE + sizes.journal_bytes, free_bytes);
    sizes.data_bytes =
        size_for(directory_fd, DATA_FILE, min_u64(free_bytes - taken_bytes, whole_bytes));

    if (sizes.data_bytes + MIB <= disk_bytes) {
        log_warning("%s/" DATA_FILE " can grow to only %" PRIu64 " MiB, and the disk counts as "
                    "full before that; raise this process's limit on address space or file size "
                    "(`ulimit -v`, `ulimit -f`)",
                    directory, sizes.data_bytes / MIB);
    }
    return sizes;
}
