/* What publishers, subscribers and clients with a cache have sent and seen, and its checks. */
#ifndef SIM_PUBSUB_PUBSUB_HISTORY_H
#define SIM_PUBSUB_PUBSUB_HISTORY_H

#include "tests/sim/pubsub/push_wire.h"

enum {
    MESSAGES_MAX = 256,
    CACHED_KEYS = 12,
};

/* Moments are positions in the run, from 1; 0 is never. */
struct message {
    unsigned id;
    unsigned sender; /* a connection */
    unsigned channel;
    bool has_marker;        /* a key that its sender writes first */
    bool is_in_transaction; /* with the marker */

    uint64_t sent;
    uint64_t accepted;
    bool is_refused;
    int64_t receivers; /* as the reply says */
    bool marker_is_acknowledged;

    bool marker_was_missed; /* by a subscriber that had the message */
    bool marker_exists;     /* at the end */
    struct pubsub_history *history;
};

enum listener_kind {
    LISTENER_CHANNEL, /* channel 0 */
    LISTENER_PATTERN, /* all channels */
    LISTENER_EVENTS,  /* of the markers */
    LISTENER_CACHE,
    LISTENER_BROADCAST_CACHE,
    LISTENER_KINDS,
};

/* One connection. */
struct listener {
    struct pubsub_history *history;
    struct push_wire *wire;
    enum listener_kind kind;
    uint64_t since; /* when its SUBSCRIBE or CLIENT TRACKING was answered */
    uint64_t received[MESSAGES_MAX];

    struct cache_entry {
        bool is_held;
        int64_t value;
    } cache[CACHED_KEYS];
};

struct pubsub_history {
    struct timeline *timeline;
    uint64_t moment;
    struct message messages[MESSAGES_MAX];
    size_t message_count;
    struct listener **listeners;
    size_t listener_count;

    bool has_events;             /* from before the first listener */
    int64_t values[CACHED_KEYS]; /* at the end */
};

/* Once the markers and the values are known. Fails the run for what no delay could explain. */
void pubsub_history_check(const struct pubsub_history *self);

/* Says what a listener that is still connected has yet to hear, or returns NULL. */
const char *pubsub_history_find_missing(const struct pubsub_history *self, struct arena *arena);

#endif
