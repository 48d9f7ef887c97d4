/* What one seed draws before it starts: the cluster, its settings, the load and the faults. */
#ifndef SIM_SHAPE_H
#define SIM_SHAPE_H

#include "cluster/settings.h"
#include "tests/sim/timeline.h"

/* By then every daemon has heard that the disks have room again. */
#define NEWS_SPREAD_US (3 * SECOND_US)

enum {
    SHAPE_NODES_MAX = 5,
    SHAPE_SHARDS_MAX = 4,
    SHAPE_USERS_MAX = 6,
    SHAPE_REDIS_CLIENTS_MAX = 12,
    SHAPE_REDIS_ALL_ROUNDERS_MAX = 4, /* any further clients only hit the hot counter */
    SHAPE_FAMILIES_MAX = 5,

    /* The fewest that outlive the loss of a disk. */
    SAFE_COPIES = 3,
};

enum fault {
    FAULT_CRASH,
    FAULT_CRASH_POINT,
    FAULT_NODE_CRASH,
    FAULT_POWER_CUT,
    FAULT_STOP,
    FAULT_PAUSE,
    FAULT_COORDINATORS_GONE,
    FAULT_WIPE,
    FAULT_DISK_STUCK,
    FAULT_DISK_FULL,
    FAULT_DISK_ERROR,
    FAULT_PARTITION,
    FAULT_ISOLATION,
    FAULT_ONE_WAY_CUT,
    FAULT_LINK_BREAK,
    FAULT_CLIENT_BREAK,
    FAULT_CLIENT_STALL,
    FAULT_CLOCK_JUMP,
    FAULT_COUNT,
};

/* See scenarios.c. */
enum scenario {
    SCENARIO_NONE,
    SCENARIO_FROZEN_LEADER,
    SCENARIO_LATE_VOTE,
    SCENARIO_LATE_OUTCOME,
};

/* No longer than the shortest `faults_us`. */
#define SCENARIO_MAX_US SECOND_US

struct shape {
    unsigned nodes;        /* the founders */
    unsigned coordinators; /* on the first nodes */
    unsigned nodes_max;    /* with those that may join */
    bool newcomers_coordinate;
    unsigned ring_changes; /* how many the operator tries; 0 in most runs */
    bool wipes_coordinators;
    unsigned write_quorum;    /* above a majority, for the operator to set first; or 0 */
    struct settings settings; /* without the node */

    unsigned users;
    unsigned families; /* sets of keys that share a hash tag */
    unsigned stirs;    /* how often users begin bursts, apart from just before faults */
    unsigned burst;    /* the most jobs in one */
    bool with_renamer;
    bool with_backups;
    uint64_t barrier_latency_us; /* of a backup's rounds, as over a long distance; or 0 */

    unsigned redis_clients;
    unsigned redis_burst;   /* the most scripts in one */
    bool redis_only;        /* there are no users, so the clients may flush and count all keys */
    bool with_small_limits; /* in the settings, and values near them */
    bool with_pubsub;       /* see pubsub/pubsub_clients.h */
    bool with_job_queues;
    enum scenario scenario;

    uint64_t faults_us;    /* how long they last */
    uint64_t fault_gap_us; /* the longest time between two */
    uint64_t outage_us;    /* the longest that one lasts */
    unsigned fault_weights[FAULT_COUNT];

    uint64_t latency_us; /* the most that a healthy link takes */
    uint64_t flush_us;   /* the most that a healthy disk takes */
    uint64_t drift_ppm;

    /* The odds against each of these, for a message or a flush during the faults; 0: never. */
    uint64_t loss_odds;
    uint64_t duplicate_odds;
    uint64_t delay_odds;
    uint64_t slow_flush_odds;

    /* A message of this type, or of none if 0, meets those three fates far more often. */
    unsigned unlucky_type;
};

struct shape shape_draw(struct timeline *timeline);

/* The settings of one node, from 0. Its name is "n1" for node 0, and so on. */
struct settings shape_settings(const struct shape *self, unsigned node, struct arena *arena);

const char *shape_node_name(unsigned node);
const char *shape_coordinator_address(unsigned node);

/* Whether the node starts with a coordinator. */
bool shape_node_coordinates(const struct shape *self, unsigned node);

/* A node's number, from a node's name or one of its addresses. */
static inline unsigned shape_node_named(const char *name)
{
    return (unsigned)(name[1] - '1');
}

#endif
