/* A daemon's log lines, on standard error. */
#include "daemon/log_output.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "base/limits.h"
#include "base/memory.h"

enum {
    PREFIX_BYTES = 256
};

static char source[NAME_MAX_BYTES + sizeof(".coordinatord")];

/* One system call, so that the lines of threads and of processes never mix. */
static void write_line(const char *prefix, const char *line)
{
    const struct iovec parts[] = {
        {(char *)prefix, strlen(prefix)},
        {(char *)line, strlen(line)},
        {"\n", 1},
    };

    /* There is nowhere to report that the log cannot be written. */
    (void)!writev(STDERR_FILENO, parts, COUNT_OF(parts));
}

static void write_for_journal(enum log_level level, const char *line)
{
    char prefix[PREFIX_BYTES];

    snprintf(prefix, sizeof(prefix), "<%d>", (int)level);
    write_line(prefix, line);
}

static void write_with_time(enum log_level level, const char *line)
{
    static const char *const level_names[] = {
        [LOG_LEVEL_ERROR] = "error",
        [LOG_LEVEL_WARNING] = "warning",
        [LOG_LEVEL_INFO] = "info",
        [LOG_LEVEL_DEBUG] = "debug",
    };
    char prefix[PREFIX_BYTES];
    struct timeval now;
    struct tm calendar;

    gettimeofday(&now, NULL);
    size_t length = strftime(prefix, sizeof(prefix), "%FT%T", gmtime_r(&now.tv_sec, &calendar));
    snprintf(prefix + length, sizeof(prefix) - length,
             ".%03dZ %s %s: ", (int)((uint64_t)now.tv_usec / MILLISECOND_US), source,
             level_names[level]);
    write_line(prefix, line);
}

/* The variable is inherited by processes whose output goes elsewhere, so it is compared. */
static bool goes_to_journal(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    char ours[PREFIX_BYTES];
    struct stat status;

    if (journal == NULL || fstat(STDERR_FILENO, &status) != 0) {
        return false;
    }
    snprintf(ours, sizeof(ours), "%llu:%llu", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
    return strcmp(journal, ours) == 0;
}

void log_output_start(const char *node_name, const char *daemon_name, enum log_level most_verbose)
{
    snprintf(source, sizeof(source), "%s.%s", node_name, daemon_name);
    log_configure(most_verbose, goes_to_journal() ? write_for_journal : write_with_time);
}
