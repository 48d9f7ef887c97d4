/* Stops a daemon that has met a message or a record of a later version. */
#include "base/unsupported.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"

enum {
    CAUSE_BYTES = 256
};

void unsupported_stop(const char *format, ...)
{
    char cause[CAUSE_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cause, sizeof(cause), format, arguments);
    va_end(arguments);

    log_error("stopping, because Ringvote " RINGVOTE_VERSION " is too old for this cluster: %s. "
              "Its data is kept. Install the release that the other nodes run, and start it again.",
              cause);
    _exit(UNSUPPORTED_EXIT_STATUS);
}
