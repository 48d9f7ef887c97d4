/* Starting a local cluster's daemons, detached from this command and its terminal. */
#ifndef CLI_COMMANDS_LOCAL_LAUNCH_H
#define CLI_COMMANDS_LOCAL_LAUNCH_H

#include "cli/commands/local/process.h"
#include "transport/crash_points.h"

/* Starts those of the daemons that are not running, and waits until each has recovered its own
 * state. With a crash point, which may be NULL, those that can reach it start armed, and may die at
 * it without that being a failure. The caller holds local_lock().
 *
 * On success the caller releases `started`. On failure none of them is left running, and the error
 * has the last words of the daemon that failed. */
bool launch_daemons(struct local_daemons daemons, const struct crash_point *point,
                    struct processes *started, struct arena *arena, struct error *error);

/* Fails, with the end of its log, if one of the processes has ended. */
bool launch_check_alive(struct processes started, struct error *error);

#endif
