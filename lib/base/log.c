/* Log lines with levels. */
#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>

enum {
    LINE_BYTES = 1024,
    ESCAPE_BYTES = 4,
    DELETE = 0x7f
};

static void write_to_standard_error(enum log_level level, const char *line)
{
    (void)level;
    fprintf(stderr, "%s\n", line);
}

static _Atomic enum log_level threshold = LOG_LEVEL_WARNING;
static log_sink *_Atomic current_sink = write_to_standard_error;

void log_configure(enum log_level most_verbose, log_sink *sink)
{
    threshold = most_verbose;
    current_sink = sink;
}

static void escape(const char *text, char *to)
{
    for (const unsigned char *next = (const unsigned char *)text; *next != '\0'; next++) {
        if (*next < ' ' || *next == DELETE) {
            to += snprintf(to, ESCAPE_BYTES + 1, "\\x%02x", *next);
        } else {
            *to++ = (char)*next;
        }
    }
    *to = '\0';
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > threshold) {
        return;
    }

    char text[LINE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    char line[LINE_BYTES * ESCAPE_BYTES];
    escape(text, line);
    log_sink *sink = current_sink;
    sink(level, line);
}
