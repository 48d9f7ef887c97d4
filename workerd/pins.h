/* A worker's part in backups: it pins the shards that it leads at a kvd's barrier, and then serves
 * their keys, page by page, whatever becomes of the shards. */
#ifndef WORKERD_PINS_H
#define WORKERD_PINS_H

#include "replica/groups.h"

/* A barrier holds requests back for one round trip. If its kvd fails, the pause ends by itself
 * after one and a half and the slack, or at the latest after the maximum. */
#define PINS_PAUSE_SLACK_US (100 * MILLISECOND_US)
#define PINS_PAUSE_MAX_US SECOND_US

/* From one pause to the next there is this long, or as long as the pause took if that is more. */
#define PINS_REST_US (100 * MILLISECOND_US)

/* Pins that nobody reads are dropped after the first time, or after the second if another backup
 * needs their place. */
#define PINS_IDLE_MAX_US (60 * SECOND_US)
#define PINS_IDLE_MIN_US (5 * SECOND_US)

enum {
    PINS_BACKUPS_MAX = 2
};

struct pins;

struct pins *pins_create(struct host *host, struct groups *groups);

/* Before the groups are destroyed. */
void pins_destroy(struct pins *self);

/* Takes BARRIER and PAGE-REQ. */
void pins_receive(struct pins *self, const struct envelope *envelope);

/* While this holds, no shard may be given a message: that a backup is of one instant rests on it.
 * A shard may go on with what it was given before. */
bool pins_hold_requests(const struct pins *self);

/* While this holds, a backup has entries that no follower may have applied. A quorum read that
 * began now and missed them would come before the backup, though after its instant. */
bool pins_await_commit(const struct pins *self);

uint64_t pins_end_turn(struct pins *self);

#endif
