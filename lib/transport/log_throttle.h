/* Rate-limits the warnings that remote peers can cause. A zeroed struct is ready. */
#ifndef TRANSPORT_LOG_THROTTLE_H
#define TRANSPORT_LOG_THROTTLE_H

#include <stdint.h>

enum {
    LOG_THROTTLE_PER_MINUTE = 32
};

struct log_throttle {
    uint64_t minute_start_us;
    unsigned count;
    uint64_t hashes[LOG_THROTTLE_PER_MINUTE];
};

/* Logs a warning, unless the same text or too many others have been logged in this minute. */
__attribute__((format(printf, 2, 3))) void log_throttle_log(struct log_throttle *self,
                                                            const char *format, ...);

#endif
