/* The first line of a script or a library, such as "#!lua flags=no-writes" or "#!lua name=jobs". */
#ifndef COMMAND_SCRIPTS_SHEBANG_H
#define COMMAND_SCRIPTS_SHEBANG_H

#include "command/command.h"

#define ERROR_BAD_NAME                                                                             \
    "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least " \
    "one character long"

enum {
    SCRIPT_FLAG_COUNT = 5,
    SCRIPT_NO_WRITES = 1 << 0, /* the others mean nothing here */
};

extern const char *const script_flag_names[SCRIPT_FLAG_COUNT];

struct shebang {
    bool is_present;
    unsigned flags;
    Bytes name;
    Bytes body; /* from the line's end on, so that line numbers stay right */
};

/* These return false after setting the call's error. */
bool shebang_read_script(struct call *call, Bytes source, struct shebang *out);
bool shebang_read_library(struct call *call, Bytes source, struct shebang *out);

/* Its bit, or 0. */
unsigned script_flag_named(Bytes name);

/* For a library or a function. */
bool script_name_is_valid(Bytes name);

#endif
