/* Named steps of the protocol at which a daemon can be told to kill itself, for tests and drills.
 *
 * To arm one, put its name into the file CRASH_POINT_FILE in the daemon's directory (write another
 * file and rename it) and send CRASH_POINT_SIGNAL. The daemon reads and removes the file: once it
 * is gone, the point is armed. A daemon also looks for the file as it starts, so that it can be
 * killed while it recovers. Only a daemon started with --fault-injection does any of this. */
#ifndef TRANSPORT_CRASH_POINTS_H
#define TRANSPORT_CRASH_POINTS_H

#include <signal.h>

#include "cluster/host.h"

#define CRASH_POINT_FILE "crash-at"
#define CRASH_POINT_SIGNAL SIGUSR1

enum crash_event {
    CRASH_BEFORE_STEP,
    CRASH_AFTER_STEP,
    CRASH_BEFORE_SEND,
    CRASH_AFTER_SEND, /* the whole message has been written to the socket */
    CRASH_ON_RECEIVE, /* before the logic sees the message */
};

enum {
    CRASH_POINT_NAME_BYTES = 48
};

struct crash_point {
    char name[CRASH_POINT_NAME_BYTES]; /* "after-journal-vote", "before-send-vote-req" */
    unsigned daemons;                  /* those that can reach it: a bit 1 << peer_kind for each */
    enum crash_event event;
    unsigned subject; /* an enum step or an enum message_type, as the event says */
};

/* Lists the points: count `index` up from 0 until this returns false. */
bool crash_point_at(size_t index, struct crash_point *point);

/* Letter case does not matter. */
bool crash_point_find(const char *name, struct crash_point *point);

static inline bool crash_point_applies(const struct crash_point *point, enum peer_kind daemon)
{
    return (point->daemons & 1U << daemon) != 0;
}

#endif
