/* Asks the shards how many keys each database has, for an INFO that shows it. */
#ifndef KVD_RESP_KEY_COUNTS_H
#define KVD_RESP_KEY_COUNTS_H

#include "kvd/resp/run.h"

struct key_counts {
    uint64_t keys[DATABASE_COUNT];
    uint64_t expiring[DATABASE_COUNT];
};

/* Returns true if the run is such an INFO, and its callback is to come. Otherwise, as inside MULTI,
 * INFO runs as any command, with no counts. */
bool key_counts_start(struct run *run);

/* In commands/info.c. `counts` is NULL if they are not known. */
bool info_shows_keys(const struct call *call);
void info_describe(struct call *call, const struct key_counts *counts, struct reply *reply);

#endif
