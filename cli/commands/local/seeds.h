/* Keeps the nodes of a growing local cluster able to find it, whichever of them are left. */
#ifndef CLI_COMMANDS_LOCAL_SEEDS_H
#define CLI_COMMANDS_LOCAL_SEEDS_H

#include "cli/commands/local/cluster.h"

/* Makes every node a seed in every node's file. It also takes `founders` out: a founder that lost
 * its disks would otherwise found a second cluster. So the cluster must have been founded. */
bool local_seeds_update(const struct local_cluster *cluster, struct arena *arena,
                        struct error *error);

#endif
