/* What the commands on streams have in common. */
#ifndef COMMAND_HANDLERS_STREAMS_H
#define COMMAND_HANDLERS_STREAMS_H

#include "command/command.h"
#include "types/stream_group.h"

/* All of these return false after setting the call's error, or refusing the request. */

/* An absent key opens as an empty stream. */
bool call_open_stream(struct call *call, size_t position, struct stream_head *out);

/* For a command whose first two arguments are a key and a group, which must both exist. */
bool call_open_group(struct call *call, struct stream_head *stream, struct stream_group *group);

/* The name of a group or a consumer that may be created. */
bool call_check_stream_name(struct call *call, Bytes name);

bool call_read_id(struct call *call, size_t position, enum id_syntax syntax, struct stream_id *out);

/* The arguments from `first` on must all be ids. The array lives in the call's arena. */
bool call_read_ids(struct call *call, size_t first, struct stream_id **out);

/* The ends of a range, either of which "(" leaves out. */
bool call_read_first_id(struct call *call, size_t position, struct stream_id *out);
bool call_read_last_id(struct call *call, size_t position, struct stream_id *out);

/* Refuses at once to read a whole stream that cannot fit a reply. `count` is 0 for all. */
bool call_check_range_size(struct call *call, const struct stream_head *stream,
                           struct stream_range ids, uint64_t count);

/* Redis's errors for a subcommand with bad options, and for a group that the key lacks. */
bool call_fail_subcommand(struct call *call, const char *command);
bool call_fail_no_group(struct call *call);

/* A client's text for "%s" in an error. */
const char *call_quote(struct call *call, Bytes text);

/* The options of XREAD and XREADGROUP. */
struct xread_options {
    struct arg_range keys; /* as many ids follow them */
    uint64_t count;        /* 0: all */
    bool blocks;
    int64_t timeout_ms; /* 0: for ever */

    bool has_group;
    Bytes group;
    Bytes consumer;
    bool skips_pending; /* NOACK */
};

/* It needs no transaction. */
bool xread_parse(struct call *call, struct xread_options *out);

void reply_id(struct reply *reply, struct stream_id id);

/* Fields that are malformed are the trouble DAMAGED_RECORD. */
void reply_entry(struct reply *reply, struct stream_id id, Bytes fields);

/* An array of up to `count` entries, or of all if that is 0. Returns how many it has. */
size_t reply_entries(struct reply *reply, const struct stream_head *stream, struct stream_range ids,
                     enum direction direction, uint64_t count);

/* The time since then, which is not negative even if the clock has gone back. */
static inline uint64_t stream_idle_ms(const struct stream_head *stream, uint64_t since_ms)
{
    return count_less((uint64_t)kv_now_ms(stream->txn), since_ms);
}

#endif
