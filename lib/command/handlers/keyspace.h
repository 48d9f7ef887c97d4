/* SCAN's arguments, which the merging of its pages needs too. */
#ifndef COMMAND_HANDLERS_KEYSPACE_H
#define COMMAND_HANDLERS_KEYSPACE_H

#include "command/command.h"

struct scan_options {
    uint64_t cursor;
    Bytes pattern;
    int64_t count;
    bool matches_nothing;
};

/* Returns false after setting the call's error. */
bool scan_read_options(struct call *call, struct scan_options *out);

#endif
