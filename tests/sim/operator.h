/* An operator who changes the ring at random, in the middle of the faults. */
#ifndef SIM_OPERATOR_H
#define SIM_OPERATOR_H

#include "tests/sim/client.h"
#include "tests/sim/world.h"

struct operator_state {
    struct world *world;
    struct client *client; /* NULL if the shape has nothing for it to do */
    unsigned open_calls;
    bool over;

    /* A directory of fewer than three does not survive the loss of a disk, so a run has one or the
     * other. */
    bool may_shrink_directory;
};

/* `herald` is called just after some changes, to give their moves work to meet. `self` must stay in
 * place until no event is left. */
void operator_begin(struct operator_state *self, struct world *world, event_handler *herald,
                    void *herald_context);

/* Sends the request, which is in the arena. */
void operator_ask(struct operator_state *self, AdminRequest *request, struct arena *arena);

/* Its client takes no more turns. */
void operator_halt(struct operator_state *self);

/* Once no event is left. */
void operator_release(struct operator_state *self);

#endif
