/* The links between daemons, and what goes wrong on them. */
#ifndef SIM_NETWORK_H
#define SIM_NETWORK_H

#include "tests/sim/packet.h"
#include "tests/sim/shape.h"

/* A station is the place of one daemon, numbered from 0, whether or not it runs. */
enum {
    STATIONS_PER_NODE = 3,
    STATIONS_MAX = STATIONS_PER_NODE * SHAPE_NODES_MAX,
};

static inline unsigned station_of(unsigned node, enum peer_kind kind)
{
    return node * STATIONS_PER_NODE + (kind - PEER_KVD);
}

static inline unsigned station_node(unsigned station)
{
    return station / STATIONS_PER_NODE;
}

static inline enum peer_kind station_kind(unsigned station)
{
    return (enum peer_kind)(PEER_KVD + station % STATIONS_PER_NODE);
}

struct network;

struct network *network_create(struct timeline *timeline, const struct shape *shape);

/* Once no event is left. */
void network_destroy(struct network *self);

/* A daemon starts, or ends. The others may learn of an end late, or only when it is back. A
 * receiver that is given NULL should take a turn, because a backlog has gone. */
void network_attach(struct network *self, unsigned station, packet_receiver *receiver,
                    void *context);
void network_detach(struct network *self, unsigned station, bool silently);

/* As in `struct host`. Sending takes ownership of the packet. */
void network_connect(struct network *self, unsigned station, const Map *map, uint32_t own_node);
void network_send(struct network *self, unsigned station, peer_id to, struct packet *packet);
size_t network_backlog(const struct network *self, unsigned station, peer_id peer);

/* Both are 0 until the daemon has called connect(). */
struct identity {
    uint64_t cluster_id;
    uint32_t node_id;
};

struct identity network_identity(const struct network *self, unsigned station);

enum cut {
    CUT_DROPS,  /* messages vanish */
    CUT_HOLDS,  /* they pile up as a backlog, and arrive when the cut ends */
    CUT_BREAKS, /* they vanish, and both ends soon see the link go down */
    CUT_COUNT,
};

/* In one direction. */
void network_cut(struct network *self, unsigned from, unsigned to, enum cut cut,
                 uint64_t duration_us);

/* For so long, VOTE-REQ or GLOBAL-COMMIT to these shards (a bit for each) arrives only at the end.
 * So does each DECISION-REQ, which would settle the transaction another way. */
void network_delay_commits(struct network *self, enum message_type type, uint32_t shards,
                           uint64_t duration_us);

/* What is left of that, for this message; 0 for most. */
uint64_t network_delay_of(const struct network *self, enum message_type type, const void *message);

/* Both ends see the link go down, and then it is dialled again. */
void network_break(struct network *self, unsigned a, unsigned b);

/* Ends all faults for good. What is already late arrives soon. */
void network_heal(struct network *self);

#endif
