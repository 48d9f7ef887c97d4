/* A Redis client's connection: it sends commands as bytes, and writes a transcript of them.
 *
 * A reply is noted when kvd writes it, even if it then never arrives. So a command without one is a
 * command that kvd has said nothing about. */
#ifndef SIM_REDIS_REDIS_WIRE_H
#define SIM_REDIS_REDIS_WIRE_H

#include "tests/sim/redis/transcript.h"
#include "tests/sim/world.h"

struct redis_wire;

/* What the connections of a run share. */
struct redis_wires {
    const struct world *world;
    struct arena *arena;
    struct transcript transcript;
    uint64_t last_position;
    struct redis_wire **all;
    size_t count;
};

/* Called when the connection opens, when every reply that is due has arrived, and last, with
 * `is_open` false, when it is refused or ends. */
typedef void redis_wire_listener(void *context, bool is_open);

/* It lives in the arena. */
struct redis_wire *redis_wire_dial(struct redis_wires *wires, unsigned node,
                                   redis_wire_listener *listener, void *context);

/* Its listener is not called again. */
void redis_wire_close(struct redis_wire *self);

/* Commands wait for the flush, which sends them in pieces that are cut at any byte. */
struct transcript_exchange *redis_wire_add(struct redis_wire *self, struct model_args args);
void redis_wire_flush(struct redis_wire *self);

/* Those answered UNKNOWN, and those that reached kvd on a connection that ended before a reply. */
size_t redis_wires_count_writes_in_doubt(const struct redis_wires *wires);

/* At the end of a run: takes the commands that never reached kvd out of the transcript. */
void redis_wires_drop_lost_commands(struct redis_wires *wires);

#endif
