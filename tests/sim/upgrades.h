/* The operator rolls a later release through the cluster, in the middle of the faults, and keeps
 * asking to raise the cluster's version. */
#ifndef SIM_UPGRADES_H
#define SIM_UPGRADES_H

#include "tests/sim/operator.h"

bool upgrades_are_due(const struct world *world);
void upgrades_begin(struct operator_state *self);

#endif
