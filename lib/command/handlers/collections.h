/* What the commands on several types of collection have in common. Those that return false have
 * set the call's error, or refused it. */
#ifndef COMMAND_HANDLERS_COLLECTIONS_H
#define COMMAND_HANDLERS_COLLECTIONS_H

#include "command/command.h"

#define ERROR_NOT_POSITIVE "ERR value is out of range, must be positive"
#define ERROR_NO_NUMKEYS "ERR numkeys should be greater than 0"

/* `error` is both for a smaller number and for one that is no integer. */
bool call_read_at_least(struct call *call, size_t position, int64_t least, const char *error,
                        int64_t *out);

/* An integer whose sign picks a direction, so that it must have a negation. */
bool call_read_signed_count(struct call *call, size_t position, int64_t *out);

/* What follows the key in HRANDFIELD and ZRANDMEMBER: count [option] */
bool call_read_sample_count(struct call *call, const char *option, int64_t *count);

/* Whether the arguments from `first` on are short enough to be stored. */
bool call_check_lengths(struct call *call, size_t first);

/* For a command past a limit on elements, which Redis would have run. It is trouble, and not the
 * call's error: in MULTI, a DEL after a refused HGETALL or COPY must not run either. The text names
 * the limit and what to do instead. Returns false. */
__attribute__((format(printf, 2, 3))) bool call_refuse(struct call *call, const char *format, ...);

/* Whether this collection can be copied. If not, the call is refused. */
bool call_check_copy(struct call *call, const struct kv_key *key);

/* Whether one reply can have so many. The refusal reads "the <type> has <count> <elements>, and the
 * limit ...: use <instead>". */
bool call_check_reply_count(struct call *call, uint64_t count, const char *type,
                            const char *elements, const char *instead);

/* HSCAN and SSCAN: key cursor [MATCH pattern] [COUNT count]. The variant is the key's type. */
void run_unordered_scan(struct call *call, struct reply *reply);

#endif
