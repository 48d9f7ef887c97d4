/* Strikes a world with the faults that its shape allows, one after another. */
#ifndef SIM_FAULTS_H
#define SIM_FAULTS_H

#include "tests/sim/images.h"

struct faults {
    struct world *world;
    struct timeline *timeline;
    const struct shape *shape;
    event_handler *herald;
    void *herald_context;
    bool over;

    /* Only this node has a wrong wall clock, so that it stays a minority. */
    unsigned unlucky_node;

    uint64_t first_jump_us; /* of a wall clock; NEVER if there was none */
    bool was_founded;
    bool coordinators_gone;
    bool has_wiped;
    unsigned wiped_nodes[PEER_COORDINATORD + 1]; /* the latest, for each kind of daemon */

    struct image image;   /* that waits to be put back */
    unsigned rolled_back; /* a bit for each station whose disk ever was */

    /* For each kind of daemon, the last rollback: its station, and the newest map's epoch then. */
    struct {
        unsigned station;
        uint64_t epoch; /* 0 if there was none */
    } rollbacks[PEER_COORDINATORD + 1];
};

/* `herald` is called a moment before some faults, to give them work to hit. `self` must stay in
 * place until no event is left. */
void faults_begin(struct faults *self, struct world *world, event_handler *herald,
                  void *herald_context);

/* Strikes no more, and heals all that can be healed. */
void faults_end(struct faults *self);

/* Fails the run if a daemon has raised an alarm about a rollback that did not happen. */
void faults_check_alarms(const struct faults *self);

/* Whether every wrong wall clock could be outvoted. That takes three nodes that stay, and workers
 * that had settled on the time before: one that starts afresh may have only the wrong clock to go
 * by. */
bool faults_spared_the_time(const struct faults *self);

#endif
