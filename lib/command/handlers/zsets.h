/* What the commands on sorted sets, and the GEO commands, have in common. */
#ifndef COMMAND_HANDLERS_ZSETS_H
#define COMMAND_HANDLERS_ZSETS_H

#include "command/command.h"
#include "types/zset.h"

enum zadd_option {
    ZADD_NX = 1 << 0,
    ZADD_XX = 1 << 1,
    ZADD_CH = 1 << 2,
    ZADD_GT = 1 << 3,
    ZADD_LT = 1 << 4,
    ZADD_INCR = 1 << 5,
};

/* NULL if the key holds something else. */
static inline struct kv_key *call_open_zset(struct call *call, size_t position)
{
    return call_open_as(call, position, KEY_TYPE__ZSET, NEED_LENGTH);
}

/* These return false after setting the call's error. */
bool call_read_double(struct call *call, size_t position, double *out);

/* Whether one command may read, or write, so many members. If not, it is refused with the advice.
 */
bool call_check_members_read(struct call *call, uint64_t count, const char *advice);
bool call_check_members_written(struct call *call, uint64_t count, const char *advice);

/* Takes those of the `allowed` options that stand at `*position`, and moves it past them. */
unsigned zadd_read_options(const struct call *call, size_t *position, unsigned allowed);

/* The rest of ZADD, on the first argument's key. */
void zadd_run(struct call *call, struct reply *reply, unsigned options, struct scored_list members);

/* An array of the members, or of pairs with their scores. */
void reply_members(struct reply *reply, struct scored_list members, bool with_scores,
                   enum direction direction);

#endif
