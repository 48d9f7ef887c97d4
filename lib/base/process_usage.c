/* What the kernel says of this process. */
#include "base/process_usage.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/units.h"

enum {
    STATM_LINE_BYTES = 128,
    DECIMAL = 10,
};

/* The second number in /proc/self/statm counts the resident pages, and the third those of files. */
static void read_memory(struct process_usage *usage)
{
    char line[STATM_LINE_BYTES];
    FILE *file = fopen("/proc/self/statm", "re");
    if (file == NULL) {
        return;
    }

    if (fgets(line, sizeof(line), file) != NULL) {
        uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
        char *rest = NULL;
        uint64_t resident = strtoull(line + strcspn(line, " "), &rest, DECIMAL);
        uint64_t shared = strtoull(rest, NULL, DECIMAL);

        usage->resident_bytes = resident * page_bytes;
        usage->private_bytes = (resident - min_u64(shared, resident)) * page_bytes;
    }
    fclose(file);
}

static uint64_t microseconds_of(struct timeval time)
{
    return (uint64_t)time.tv_sec * SECOND_US + (uint64_t)time.tv_usec;
}

struct process_usage process_usage_read(void)
{
    struct rusage times = {0};

    getrusage(RUSAGE_SELF, &times);

    struct process_usage usage = {
        .id = (uint64_t)getpid(),
        .user_us = microseconds_of(times.ru_utime),
        .system_us = microseconds_of(times.ru_stime),
    };
    read_memory(&usage);
    return usage;
}
