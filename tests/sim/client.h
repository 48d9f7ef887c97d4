/* The shipped client logic, connected to simulated kvds. */
#ifndef SIM_CLIENT_H
#define SIM_CLIENT_H

#include "client/core.h"
#include "tests/sim/daemon.h"

struct client;

struct client *client_create(const struct surroundings *surroundings);

/* Once no event is left. */
void client_destroy(struct client *self);

/* For submitting calls. A turn follows shortly. */
struct client_core *client_use(struct client *self);

/* Takes no more turns. */
void client_halt(struct client *self);

#endif
