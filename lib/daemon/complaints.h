/* Warnings that others can cause at will, kept from flooding the log. A zeroed struct is ready. */
#ifndef DAEMON_COMPLAINTS_H
#define DAEMON_COMPLAINTS_H

#include <stdint.h>

enum {
    COMPLAINTS_PER_MINUTE = 32
};

struct complaints {
    uint64_t minute_start_us;
    unsigned count;
    uint64_t hashes[COMPLAINTS_PER_MINUTE];
};

/* Logs a warning, unless the same text or too many others have been logged in this minute. */
__attribute__((format(printf, 2, 3))) void complaints_log(struct complaints *self,
                                                          const char *format, ...);

#endif
