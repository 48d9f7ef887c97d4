/* What the kernel says of this process. */
#ifndef BASE_PROCESS_USAGE_H
#define BASE_PROCESS_USAGE_H

#include <stdint.h>

struct process_usage {
    uint64_t id;
    uint64_t user_us; /* of processor time */
    uint64_t system_us;

    /* Both 0 if /proc cannot be read. */
    uint64_t resident_bytes;
    uint64_t private_bytes; /* of those, the ones that no file backs */
};

struct process_usage process_usage_read(void);

#endif
