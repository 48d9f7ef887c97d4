/* Log lines with levels. Control characters are escaped, so that users' text cannot forge a line.
 */
#ifndef BASE_LOG_H
#define BASE_LOG_H

/* The numbers are syslog's. */
enum log_level {
    LOG_LEVEL_ERROR = 3,
    LOG_LEVEL_WARNING = 4,
    LOG_LEVEL_INFO = 6,
    LOG_LEVEL_DEBUG = 7,
};

/* Gets one line, without its newline. May be called from any thread. */
typedef void log_sink(enum log_level level, const char *line);

/* Until this is called, warnings and errors go to standard error. */
void log_configure(enum log_level most_verbose, log_sink *sink);

__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);

#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)

#endif
