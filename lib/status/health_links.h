/* The part of health_assess() that looks at the links. */
#ifndef STATUS_HEALTH_LINKS_H
#define STATUS_HEALTH_LINKS_H

#include "status/health.h"

/* Once the daemons that reported are marked as up: fills in `failures` and `broken`, and marks the
 * daemons that are only out of reach. */
void health_assess_links(struct health *self, struct arena *arena);

#endif
