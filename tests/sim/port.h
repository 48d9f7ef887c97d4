/* What a simulated daemon's logic sees of the world: a `struct host` over the network, the clients'
 * connections and its clocks. */
#ifndef SIM_PORT_H
#define SIM_PORT_H

#include "cluster/host.h"
#include "tests/sim/clocks.h"
#include "tests/sim/map_tracker.h"
#include "tests/sim/protocol_checker.h"
#include "tests/sim/streams.h"
#include "transport/crash_points.h"

/* What all daemons share. */
struct surroundings {
    struct timeline *timeline;
    const struct shape *shape;
    struct network *network;
    struct streams *streams;
    struct protocol_checker *protocol_checker;
    struct map_tracker *map_tracker;
};

struct port {
    struct host host; /* first, so that its functions find the rest */
    struct surroundings around;
    unsigned station;
    const char *name;
    struct arena *arena;
    struct clocks clocks;
    bool running; /* once false, nothing gets out */

    Bytes saved_map;
    uint64_t map_epoch; /* of the last connect() */
    bool is_out;        /* that map had no place for this daemon */
    uint64_t knows_quorum_since_us;

    /* The process: it takes clients' packets, and may die at a crash point. */
    void *owner;
    packet_receiver *post;
    void (*pass_point)(void *owner, enum crash_event event, unsigned subject);
};

/* Only for use as the `host` of a port. */
struct host port_host(void);

void port_trace(const struct port *self, const char *arrow, peer_id peer,
                const struct packet *packet);

#endif
