/* Arming crash points in a local cluster's daemons. */
#ifndef CLI_COMMANDS_LOCAL_ARM_H
#define CLI_COMMANDS_LOCAL_ARM_H

#include "cli/commands/local/process.h"
#include "transport/crash_points.h"

/* Those of the daemons that can reach the point. */
struct local_daemons arm_select(struct local_daemons daemons, const struct crash_point *point,
                                struct arena *arena);

/* Returns once each process will kill itself at the point. */
bool arm_running(struct processes processes, const struct crash_point *point, struct arena *arena,
                 struct error *error);

/* For a daemon that is about to start, and whose directory exists. A NULL point removes what an
 * earlier command may have left. */
bool arm_next_start(const struct local_daemon *daemon, const struct crash_point *point,
                    struct arena *arena, struct error *error);

#endif
