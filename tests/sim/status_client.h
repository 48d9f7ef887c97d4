/* Asks for the cluster's status, as an operator would, until nothing is left to do. */
#ifndef SIM_STATUS_CLIENT_H
#define SIM_STATUS_CLIENT_H

#include "tests/sim/audit.h"
#include "tests/sim/client.h"
#include "tests/sim/world.h"

struct status_client {
    const struct world *world;
    struct client *client;
    const char *unfinished; /* what the latest report showed to be left; NULL if nothing */
    bool looked_finished;
    bool with_directory; /* false if the coordinators are gone for good */
    struct applied_indexes indexes;
};

/* `self` must stay in place, and its client be destroyed, once no event is left. */
void status_client_begin(struct status_client *self, const struct world *world,
                         bool with_directory);

/* After it had found nothing unfinished, and more work was done. */
void status_client_look_again(struct status_client *self);

#endif
