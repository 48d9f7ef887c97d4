/* The commands that look at a cluster: status, locate and txns. */
#ifndef CLI_STATUS_H
#define CLI_STATUS_H

#include "cli/command.h"
#include "cluster/health.h"

/* Ends with NULL. */
extern const struct command *const status_commands[];

/* Asks the cluster how it is. NULL if no kvd answered with a map. */
struct health *status_ask(struct rv_client *client, struct arena *arena, struct error *error);

#endif
