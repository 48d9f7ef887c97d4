/* How large the maps of a store's two files are, and so how large the files can become. */
#ifndef STORE_MAP_SIZES_H
#define STORE_MAP_SIZES_H

#include <stdint.h>

struct map_sizes {
    uint64_t journal_bytes;
    uint64_t data_bytes;
};

/* Before either is mapped. Warns if a limit of the process, and not the disk, bounds the data. */
struct map_sizes map_sizes_choose(int directory_fd, const char *directory);

#endif
