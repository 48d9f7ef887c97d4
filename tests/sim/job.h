/* One piece of a user's work, which may take several calls, and the keys that such work uses.
 *
 * Keys come in families. Those of a family share a hash tag, and so a shard: "{2}l", "{2}m17". */
#ifndef SIM_JOB_H
#define SIM_JOB_H

#include "proto/message.h"

enum key_kind {
    KEY_LIST = 'l',     /* numbers, each followed by a comma */
    KEY_ACCOUNT = 'a',  /* all of them add up to 0 */
    KEY_COUNTER = 'c',  /* only ever grows by one */
    KEY_BATON = 'b',    /* once one exists, exactly one does */
    KEY_MARKER = 'm',   /* a job adds one to its own, in each family that it writes to */
    KEY_EXPIRING = 'e', /* written once, by the job whose number it has */
};

enum {
    ELEMENTS_PER_JOB = 10, /* so element 123 is step 3 of job 12 */
    ACCOUNT_MIN = -20,
    LONG_TTL_MS = 30 * 60 * 1000,
};

enum fate {
    FATE_NOT_APPLIED, /* by any call that has ended */
    FATE_UNKNOWN,
    FATE_DONE,
    FATE_FAILED,
};

struct job {
    uint64_t number; /* from 1 */
    Request *request;
    bool needs_coordinator;
    bool in_calm; /* its latest call began after the faults */

    enum fate fate;
    bool was_told_applied; /* by a reply without the results */
    uint64_t invoked_us;
    uint64_t completed_us; /* when `reply` came */
    const Reply *reply;    /* the first that was DONE or FAILED */
};

struct key {
    enum key_kind kind;
    unsigned family;
    uint64_t job; /* for markers and expiring keys; otherwise 0 */
};

Bytes key_format(struct key key, struct arena *arena);

/* The kind is 0 for the empty key. */
struct key key_parse(Bytes text);

#endif
