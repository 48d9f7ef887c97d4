/* Rate-limits the warnings that remote peers can cause. */
#include "transport/log_throttle.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/checksum.h"
#include "base/log.h"
#include "base/units.h"
#include "net/loop.h"

#define MINUTE_US (60 * SECOND_US)

static bool admit(struct log_throttle *self, const char *text)
{
    uint64_t hash = hash_bytes(bytes_of_text(text), 0);
    uint64_t now_us = loop_now_us();

    if (self->count == 0 || now_us - self->minute_start_us > MINUTE_US) {
        *self = (struct log_throttle){.minute_start_us = now_us};
    }
    for (unsigned i = 0; i < self->count; i++) {
        if (self->hashes[i] == hash) {
            return false;
        }
    }
    if (self->count == LOG_THROTTLE_PER_MINUTE) {
        return false;
    }
    self->hashes[self->count++] = hash;
    return true;
}

void log_throttle_log(struct log_throttle *self, const char *format, ...)
{
    char text[2 * ERROR_TEXT_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    if (admit(self, text)) {
        log_warning("%s%s", text,
                    self->count == LOG_THROTTLE_PER_MINUTE
                        ? " (no more warnings about connections are logged in this minute)"
                        : "");
    }
}
