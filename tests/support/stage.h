/* One node's three daemons, with their real logic, for tests that tell a story.
 *
 * Messages and flushes take no time unless the test says otherwise, and the test may speak in any
 * daemon's name. Each shard has one replica, so here "replicated" means flushed, and a failover is
 * a crash and a start. There is one stage, made afresh for each test. */
#ifndef TESTS_SUPPORT_STAGE_H
#define TESTS_SUPPORT_STAGE_H

#include "cluster/host.h"

#define STAGE_CLIENT peer_of(PEER_CLIENT, 1)
#define STAGE_KVD peer_of(PEER_KVD, 1)
#define STAGE_WORKER peer_of(PEER_WORKERD, 1)
#define STAGE_COORDINATOR peer_of(PEER_COORDINATORD, 1)

enum {
    STAGE_SHARDS = 4,
    ANY_SHARD = STAGE_SHARDS,
    STAGE_REDIS_CLIENTS = 4,
};

/* A fixture for Check. Once the stage is open, every shard has a leader. */
void stage_open(void);
void stage_close(void);

/* Lasts as long as the stage. */
struct arena *stage_arena(void);

/* Those of all the daemons, which see a change at once. */
struct settings *stage_settings(void);

/* Runs the daemons for so long; with 0, until they have nothing more to say. */
void stage_run(uint64_t duration_us);

/* Daemons */

/* A crash loses what was not flushed. A start includes the time that elections take. */
void stage_crash(peer_id daemon);
void stage_start(peer_id daemon);

/* A paused daemon keeps its links, and gets all but its gossip messages when it goes on. */
void stage_pause(peer_id daemon, bool paused);
void stage_hold_flushes(peer_id daemon, bool held);
void stage_flush(peer_id daemon);
uint64_t stage_counter(peer_id daemon, enum counter counter);

/* Redis clients, numbered from 0 */

void stage_send_bytes(unsigned client, Bytes bytes);

/* What kvd has written to it since the last call. A close shows as this line. */
#define STAGE_CLOSED "(closed)"
Bytes stage_take_bytes(unsigned client);

/* Messages */

/* Sends a copy, and returns the arena in which the receiver gets it. That lasts like the stage. */
struct arena *stage_post(peer_id from, peer_id to, enum message_type type, const void *message);

/* What becomes of such messages from now on, and of those that are delayed. */
enum fate {
    FATE_DELIVERED,
    FATE_DELAYED,
    FATE_LOST,
};

void stage_set_fate(enum message_type type, uint32_t shard, enum fate fate);

/* Of those that were sent, whatever became of them; stage_latest() gives NULL if there are none. */
size_t stage_count(enum message_type type, uint32_t shard);
const void *stage_latest(enum message_type type, uint32_t shard);

/* The latest REPLY to this call, or NULL. */
const Reply *stage_reply(peer_id to, uint64_t call);

#endif
