/* The arguments of SCAN, and of the commands that scan one key. */
#ifndef COMMAND_HANDLERS_KEYSPACE_H
#define COMMAND_HANDLERS_KEYSPACE_H

#include "command/command.h"
#include "command/glob.h"

struct scan_options {
    uint64_t cursor;
    Bytes pattern;
    int64_t count;
    const Bytes *type; /* NULL: any */
};

/* These return false or NULL after setting the call's error. The options include the cursor. */
bool scan_read_cursor(struct call *call, uint64_t *out);
bool scan_read_options(struct call *call, struct scan_options *out);
struct glob *scan_compile_pattern(struct call *call, Bytes pattern, struct arena *arena);

#endif
