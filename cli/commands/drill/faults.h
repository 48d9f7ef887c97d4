/* The drill's faults: seeded kills and pauses of a local cluster's daemons, and their undoing. */
#ifndef CLI_COMMANDS_DRILL_FAULTS_H
#define CLI_COMMANDS_DRILL_FAULTS_H

#include "base/prng.h"
#include "cli/commands/local/cluster.h"

enum {
    FAULT_TEXT_BYTES = 96
};

struct faults {
    const char *directory;
    struct local_daemons targets; /* those that were running, and not paused, at the start */
    struct prng prng;

    uint64_t count;
    uint64_t kills; /* of processes */
    char latest[FAULT_TEXT_BYTES];
};

/* Fails if no daemon is running. The targets are in `arena`. */
bool faults_prepare(struct faults *self, const struct local_cluster *cluster, uint64_t seed,
                    struct arena *arena, struct error *error);

/* Fails, naming it, if a target is not running. Call it only while no fault is in force. */
bool faults_check_targets(const struct faults *self, struct error *error);

/* Kills or pauses a daemon, a node or everything. */
bool faults_inflict(struct faults *self, struct error *error);

/* Resumes and starts the targets, and returns once they have recovered their own state. */
bool faults_undo(const struct faults *self, struct error *error);

#endif
