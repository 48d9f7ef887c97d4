/* Carries packets one way between two daemons: in order as a rule, but some late, twice or never.
 */
#ifndef SIM_WIRE_H
#define SIM_WIRE_H

#include "base/table.h"
#include "tests/sim/packet.h"
#include "tests/sim/shape.h"

#define WIRE_LATE_MAX_US (3 * SECOND_US)
#define WIRE_HURRIED_MAX_US (500 * MILLISECOND_US)

/* Set the first four members and zero the rest. Must stay in place until no event is left. */
struct wire {
    struct timeline *timeline;
    const struct shape *shape;
    packet_receiver *receiver;
    void *context;

    bool healed;
    struct packet_queue on_time;
    uint64_t last_arrival_us;
    struct table late; /* numbered from 1 */
    uint64_t late_count;
};

/* Takes ownership of the packet. */
void wire_transmit(struct wire *self, struct packet *packet);

/* Ends its faults for good. What is already late arrives soon. */
void wire_heal(struct wire *self);

void wire_release(struct wire *self);

#endif
