/* The running processes of a local cluster.
 *
 * A process is known by its command line, which names the daemon and its node's file. Unlike a pid
 * file, that is never stale and outlasts the deletion of a daemon's directory. Signals go through a
 * pidfd, so they cannot reach a later process with the same pid. */
#ifndef CLI_COMMANDS_LOCAL_PROCESS_H
#define CLI_COMMANDS_LOCAL_PROCESS_H

#include <sys/types.h>

#include "cli/commands/local/cluster.h"

struct process {
    const struct local_daemon *daemon;
    pid_t pid;
    int handle; /* a pidfd */
    bool takes_faults;
};

struct processes {
    struct process *each;
    size_t count;
};

/* The live processes of these daemons. Release them afterwards, even after a failure. */
bool processes_find(struct local_daemons daemons, struct processes *found, struct arena *arena,
                    struct error *error);
void processes_release(struct processes *self);

/* NULL if the daemon is not among them. */
const struct process *processes_of(struct processes self, const struct local_daemon *daemon);

bool processes_signal(struct processes self, int signal, struct error *error);

/* Each returns once it has taken effect. */
bool processes_kill(struct processes self, struct error *error);
bool processes_pause(struct processes self, struct error *error);

/* Asks for an orderly stop, also of the paused, and kills those that take too long. */
bool processes_stop(struct processes self, struct error *error);

/* Waits up to this long. A zombie has ended. */
bool process_ends_within(const struct process *self, int timeout_ms);

bool process_is_paused(const struct process *self);

#endif
