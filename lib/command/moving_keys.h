/* Keys whose place among a command's arguments depends on the other arguments.
 *
 * Malformed arguments have no such keys. The handler still runs, and gives the error. */
#ifndef COMMAND_MOVING_KEYS_H
#define COMMAND_MOVING_KEYS_H

#include "command/args.h"

enum moving_keys {
    KEYS_FIXED,
    KEYS_COUNTED_AT_1,  /* LMPOP numkeys key... */
    KEYS_COUNTED_AT_2,  /* ZUNIONSTORE destination numkeys key..., BLMPOP, EVAL */
    KEYS_AFTER_STREAMS, /* the first half of what follows STREAMS */
    KEYS_SORT_STORE,    /* the one after the last STORE */
    KEYS_GEO_STORE,     /* the one after the last STORE or STOREDIST */
};

/* Arguments that stand side by side. */
struct arg_range {
    size_t first;
    size_t count;
};

struct arg_range moving_keys_find(enum moving_keys kind, struct args args);

#endif
