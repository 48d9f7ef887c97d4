/* Asks the shards how many keys each database has, for an INFO that shows it.
 *
 * Clients send a plain INFO to see if a node is up. So all such share one count, which serves for a
 * second and does not wait long for a shard. Only one that names the section gets its own. */
#ifndef KVD_RESP_KEY_COUNTS_H
#define KVD_RESP_KEY_COUNTS_H

#include "base/limits.h"
#include "command/command.h"

struct run;

struct key_counts {
    uint64_t keys[DATABASE_COUNT];
    uint64_t expiring[DATABASE_COUNT];
    bool has_more_expiring[DATABASE_COUNT]; /* than some shard would count */
};

/* Starts as all zeros. */
struct key_count_cache {
    struct key_counts counts;
    bool is_known;
    uint64_t good_until_us;
    struct key_count_job *under_way;
};

/* Returns true if the run is such an INFO, and its callback is to come. Otherwise INFO runs as any
 * command, and takes key_counts_cached(). */
bool key_counts_start(struct run *run);

/* NULL if they are not known, or not for this client's user. */
const struct key_counts *key_counts_cached(const struct resp_client *client);

enum keys_shown {
    KEYS_NOT_SHOWN,
    KEYS_SHOWN,
    KEYS_SHOWN_BY_NAME,
};

/* In commands/info.c. `counts` is NULL if they are not known. */
enum keys_shown info_shows_keys(const struct call *call);
void info_describe(struct call *call, const struct key_counts *counts, struct reply *reply);

#endif
