/* Follows the maps as daemons adopt them: keeps the newest, and counts what the ring went through.
 */
#ifndef SIM_MAP_TRACKER_H
#define SIM_MAP_TRACKER_H

#include "proto/message.h"
#include "tests/sim/timeline.h"

enum milestone {
    MILESTONE_MOVE,
    MILESTONE_REBUILD,
    MILESTONE_VOTE_MOVED,
    MILESTONE_JOIN,
    MILESTONE_REMOVAL,
    MILESTONE_NODE_FAILED,
    MILESTONE_DIRECTORY_MOVE,
    MILESTONE_BACKUP,
    MILESTONE_DISTANT_BACKUP,
    MILESTONE_UPGRADE,

    /* From counters that several kinds of daemon share. */
    MILESTONE_REQUEST_AT_LEADER,
    MILESTONE_COMBINED_IN_KVD,
    MILESTONE_COMBINED_IN_COORDINATOR,
    MILESTONE_COUNT,
};

extern const char *const milestone_names[MILESTONE_COUNT];

struct map_tracker {
    struct timeline *timeline;
    unsigned founders;
    struct arena *arena;
    const Map *map; /* the newest that any daemon has had; NULL before the founding */
    uint64_t counts[MILESTONE_COUNT];
};

/* Fails the run if the newest epoch has two maps. */
void map_tracker_note_map(struct map_tracker *self, const Map *map);

void map_tracker_note_chunk(struct map_tracker *self, const SnapshotChunk *chunk);

#endif
