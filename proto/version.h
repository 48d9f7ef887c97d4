/* The versions that this build knows.
 *
 * One number covers all that daemons send to each other and all that they store. A cluster runs at
 * one version, which only an operator raises. Until then a newer build sends and stores nothing of
 * its own version (cluster/versions.h), so that a node can go back. */
#ifndef PROTO_VERSION_H
#define PROTO_VERSION_H

#include "proto/kv.pb-c.h"

enum {
    /* Its stores are migrated and its clients are served, but its daemons are refused. */
    VERSION_FIRST = 1,

    /* The range that this build offers to other daemons. */
    VERSION_OLDEST = 2,
    VERSION_NEWEST = 2,
};

/* Of Row.Space. A store has room for 256. */
enum {
    SPACE_COUNT = ROW__SPACE__OTHER_KEYS + 1
};

#endif
