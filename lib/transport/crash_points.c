/* Named steps of the protocol at which a daemon can be told to kill itself. */
#include "transport/crash_points.h"

#include <stdio.h>
#include <strings.h>

#include "base/memory.h"

enum {
    KVD = 1 << PEER_KVD,
    WORKERD = 1 << PEER_WORKERD,
    COORDINATORD = 1 << PEER_COORDINATORD,

    POINTS_PER_STEP = 2,
    POINTS_PER_MESSAGE = 3,
};

static const struct {
    const char *name;
    unsigned daemons;
} steps[STEP_COUNT] = {
    [STEP_JOURNAL_WRITE] = {"journal-write", WORKERD},
    [STEP_JOURNAL_VOTE] = {"journal-vote", WORKERD},
    [STEP_JOURNAL_OUTCOME] = {"journal-outcome", WORKERD},
    [STEP_JOURNAL_FORGET] = {"journal-forget", WORKERD},
    [STEP_JOURNAL_START] = {"journal-start", COORDINATORD},
    [STEP_JOURNAL_DECISION] = {"journal-decision", COORDINATORD},
    [STEP_JOURNAL_END] = {"journal-end", COORDINATORD},
    [STEP_JOURNAL_SNAPSHOT] = {"journal-snapshot", WORKERD | COORDINATORD},
    [STEP_CHECKPOINT] = {"checkpoint", WORKERD | COORDINATORD},
    [STEP_MIGRATION] = {"migration", WORKERD | COORDINATORD},
    [STEP_MIGRATION_COMMIT] = {"migration-commit", WORKERD | COORDINATORD},
};

static const struct {
    const char *name;
    enum message_type type;
    unsigned senders;
    unsigned receivers;
} messages[] = {
    {"request", MESSAGE_REQUEST, KVD, KVD | WORKERD | COORDINATORD},
    {"reply", MESSAGE_REPLY, KVD | WORKERD | COORDINATORD, KVD},
    {"vote-req", MESSAGE_VOTE_REQ, COORDINATORD, WORKERD},
    {"vote-commit", MESSAGE_VOTE_COMMIT, WORKERD, COORDINATORD},
    {"vote-abort", MESSAGE_VOTE_ABORT, WORKERD, COORDINATORD},
    {"global-commit", MESSAGE_GLOBAL_COMMIT, WORKERD | COORDINATORD, WORKERD},
    {"global-abort", MESSAGE_GLOBAL_ABORT, WORKERD | COORDINATORD, WORKERD},
    {"ack", MESSAGE_ACK, WORKERD, WORKERD | COORDINATORD},
    {"decision-req", MESSAGE_DECISION_REQ, WORKERD | COORDINATORD, WORKERD},
    {"decision", MESSAGE_DECISION, WORKERD, WORKERD | COORDINATORD},
    {"forget", MESSAGE_FORGET, WORKERD | COORDINATORD, WORKERD},
    {"entries", MESSAGE_RAFT, WORKERD | COORDINATORD, WORKERD | COORDINATORD},
    {"snapshot-chunk", MESSAGE_SNAPSHOT_CHUNK, WORKERD | COORDINATORD, WORKERD | COORDINATORD},
    {"snapshot-ack", MESSAGE_SNAPSHOT_ACK, WORKERD | COORDINATORD, WORKERD | COORDINATORD},
};

static const char *const prefixes[] = {
    [CRASH_BEFORE_STEP] = "before",      [CRASH_AFTER_STEP] = "after",
    [CRASH_BEFORE_SEND] = "before-send", [CRASH_AFTER_SEND] = "after-send",
    [CRASH_ON_RECEIVE] = "on-receive",
};

static void describe_step_point(size_t index, struct crash_point *point)
{
    size_t step = index / POINTS_PER_STEP;

    point->event = (enum crash_event)(CRASH_BEFORE_STEP + index % POINTS_PER_STEP);
    point->subject = (unsigned)step;
    point->daemons = steps[step].daemons;
    snprintf(point->name, sizeof(point->name), "%s-%s", prefixes[point->event], steps[step].name);
}

static void describe_message_point(size_t index, struct crash_point *point)
{
    size_t row = index / POINTS_PER_MESSAGE;

    point->event = (enum crash_event)(CRASH_BEFORE_SEND + index % POINTS_PER_MESSAGE);
    point->subject = messages[row].type;
    point->daemons =
        point->event == CRASH_ON_RECEIVE ? messages[row].receivers : messages[row].senders;
    snprintf(point->name, sizeof(point->name), "%s-%s", prefixes[point->event], messages[row].name);
}

bool crash_point_at(size_t index, struct crash_point *point)
{
    size_t step_points = COUNT_OF(steps) * POINTS_PER_STEP;

    if (index >= step_points + COUNT_OF(messages) * POINTS_PER_MESSAGE) {
        return false;
    }
    if (index < step_points) {
        describe_step_point(index, point);
    } else {
        describe_message_point(index - step_points, point);
    }
    return true;
}

bool crash_point_find(const char *name, struct crash_point *point)
{
    for (size_t index = 0; crash_point_at(index, point); index++) {
        if (strcasecmp(point->name, name) == 0) {
            return true;
        }
    }
    return false;
}
