/* A daemon's log lines, on standard error. */
#ifndef DAEMON_LOG_OUTPUT_H
#define DAEMON_LOG_OUTPUT_H

#include "base/log.h"

/* If standard error is systemd's journal, a line starts with its level in journald's form.
 * Otherwise it starts with the time in UTC, the daemon's name and the level. */
void log_output_start(const char *node_name, const char *daemon_name, enum log_level most_verbose);

#endif
