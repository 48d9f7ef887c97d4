/* How much a worker takes on in one turn of its event loop, so that heartbeats and small requests
 * get their turn in between. What does not fit waits in the intake. */
#ifndef WORKERD_ALLOWANCE_H
#define WORKERD_ALLOWANCE_H

#include "workerd/intake.h"

struct allowance {
    const struct settings *settings;
    struct host *host;

    uint64_t spent[LANE_COUNT];
    uint64_t bulk_began_us; /* in this turn; NEVER if none has */
    uint64_t bulk_rests_until_us;

    uint64_t bulk_wrote_us;       /* 0: never */
    uint64_t small_written_bytes; /* in this heartbeat */
};

struct allowance allowance_of(const struct settings *settings, struct host *host);

/* Whether the lane may take one more now. Each such one is followed by allowance_spend(). */
bool allowance_has_room(struct allowance *self, enum lane lane);
void allowance_spend(struct allowance *self, enum lane lane, struct cost cost);

/* Whether a bulk write may add to this much that is not yet committed, in all led shards. */
bool allowance_admits_bulk_write(const struct allowance *self, size_t pending_bytes);

/* Whether a small write may go on although the store is behind, because bulk has put it there. */
bool allowance_excuses_small_write(const struct allowance *self);

/* Gives the lane its allowance again. Returns whether the last was used up. */
bool allowance_renew(struct allowance *self, enum lane lane);

void allowance_on_heartbeat(struct allowance *self);

#endif
