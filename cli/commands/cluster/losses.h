/* Says what a forced recovery may lose. */
#ifndef CLI_COMMANDS_CLUSTER_LOSSES_H
#define CLI_COMMANDS_CLUSTER_LOSSES_H

#include <jansson.h>

#include "ring/forced_recovery.h"

/* One line for each group, and what they mean. */
void losses_print(const Map *map, struct lost_groups lost_groups);

/* The same, as a new array. */
json_t *losses_json(const Map *map, struct lost_groups lost_groups);

#endif
