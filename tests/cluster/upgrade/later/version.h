/* Read before all else, this gives a source file one more version and one more row space. */
#ifndef TESTS_UPGRADE_LATER_VERSION_H
#define TESTS_UPGRADE_LATER_VERSION_H

#define VERSION_NEWEST PRESENT_VERSION
#define SPACE_COUNT PRESENT_SPACE_COUNT
#include "proto/version.h"
#undef VERSION_NEWEST
#undef SPACE_COUNT

enum {
    VERSION_NEWEST = PRESENT_VERSION + 1
};

enum {
    LATER_SPACE = PRESENT_SPACE_COUNT,
    SPACE_COUNT,
};

#endif
