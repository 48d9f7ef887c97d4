/* The commands that change the ring: node add, remove, drain, resume and set, and cluster set. */
#ifndef CLI_COMMANDS_CLUSTER_NODE_H
#define CLI_COMMANDS_CLUSTER_NODE_H

#include "cli/command.h"

/* Ends with NULL. */
extern const struct command *const node_commands[];

#endif
