/* The commands that look at a cluster: status, locate and txns. */
#ifndef CLI_COMMANDS_CLUSTER_STATUS_H
#define CLI_COMMANDS_CLUSTER_STATUS_H

#include "cli/command.h"
#include "status/health.h"

/* Ends with NULL. */
extern const struct command *const status_commands[];

/* What the daemons say of themselves, not validated. NULL if no kvd answered. */
ClusterReport *status_ask_report(struct rv_client *client, struct arena *arena,
                                 struct error *error);

/* Asks the cluster how it is. NULL if no kvd answered with a map. */
struct health *status_ask(struct rv_client *client, struct arena *arena, struct error *error);

#endif
