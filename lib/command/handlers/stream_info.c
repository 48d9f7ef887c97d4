/* XINFO, which describes a stream, its groups and their consumers. */
#include "command/handlers/streams.h"
#include "command/table.h"

enum {
    FULL_DEFAULT_COUNT = 10,
    HEAD_FIELD_COUNT = 7,
};

static void reply_named_number(struct reply *reply, const char *name, uint64_t number)
{
    reply_text(reply, name);
    reply_integer(reply, (int64_t)number);
}

static void reply_named_id(struct reply *reply, const char *name, struct stream_id id)
{
    reply_text(reply, name);
    reply_id(reply, id);
}

/* Starts the map that describes a group or a consumer. */
static void reply_named_map(struct reply *reply, size_t count, Bytes name)
{
    reply_map(reply, count);
    reply_text(reply, "name");
    reply_bulk(reply, name);
}

static void reply_progress(struct reply *reply, const struct stream_group *group)
{
    int64_t lag = 0;

    reply_named_id(reply, "last-delivered-id", group->last_id);
    reply_text(reply, "entries-read");
    if (group->entries_read != ENTRIES_READ_UNKNOWN) {
        reply_integer(reply, (int64_t)group->entries_read);
    } else {
        reply_null(reply);
    }

    reply_text(reply, "lag");
    if (stream_group_lag(group, &lag)) {
        reply_integer(reply, lag);
    } else {
        reply_null(reply);
    }
}

/* For FULL: those of one consumer, or of all if that is NULL. `limit` is 0 for no limit. */
static void reply_pending(struct reply *reply, const struct stream_group *group,
                          const struct stream_consumer *consumer, uint64_t limit)
{
    struct pending_cursor cursor =
        pending_cursor_begin(group, consumer != NULL ? &consumer->name : NULL,
                             stream_range_from(STREAM_ID_MIN), FORWARD);
    size_t count = 0;

    reply_named_number(reply, "pel-count",
                       consumer != NULL ? consumer->pending_count : group->pending_count);
    reply_text(reply, "pending");

    size_t head = reply_open(reply, REPLY_ARRAY);
    for (; (limit == 0 || count < limit) && pending_cursor_next(&cursor); count++) {
        reply_array(reply, consumer != NULL ? 3 : 4);
        reply_id(reply, cursor.pending.id);
        if (consumer == NULL) {
            reply_bulk(reply, cursor.pending.consumer);
        }
        reply_integer(reply, (int64_t)cursor.pending.delivered_ms);
        reply_integer(reply, (int64_t)cursor.pending.delivery_count);
    }
    pending_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

struct detail {
    bool is_full;
    uint64_t limit; /* on each list of entries; 0: none */
};

static void reply_consumers(struct reply *reply, const struct stream_group *group,
                            struct detail detail)
{
    struct element_cursor cursor = stream_consumers_begin(group);
    struct stream_consumer consumer;
    size_t head = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;

    for (; stream_consumers_next(&cursor, &consumer); count++) {
        reply_named_map(reply, detail.is_full ? 4 : 3, consumer.name);
        if (detail.is_full) {
            reply_named_number(reply, "seen-time", consumer.seen_ms);
            reply_pending(reply, group, &consumer, detail.limit);
        } else {
            reply_named_number(reply, "pending", consumer.pending_count);
            reply_named_number(reply, "idle", stream_idle_ms(group->stream, consumer.seen_ms));
        }
    }
    element_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

static void reply_groups(struct reply *reply, struct stream_head *stream, struct detail detail)
{
    struct element_cursor cursor = stream_groups_begin(stream);
    struct stream_group group;
    size_t head = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;

    for (; stream_groups_next(stream, &cursor, &group); count++) {
        reply_named_map(reply, detail.is_full ? 7 : 6, group.name);
        if (detail.is_full) {
            reply_progress(reply, &group);
            reply_pending(reply, &group, NULL, detail.limit);
            reply_text(reply, "consumers");
            reply_consumers(reply, &group, detail);
        } else {
            reply_named_number(reply, "consumers", group.consumer_count);
            reply_named_number(reply, "pending", group.pending_count);
            reply_progress(reply, &group);
        }
    }
    element_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

/* There is no radix tree, but clients expect its figures. They are those of full blocks. */
static void reply_head(struct reply *reply, const struct stream_head *stream)
{
    uint64_t block_count = (stream->length + BLOCK_ENTRIES - 1) / BLOCK_ENTRIES;

    reply_named_number(reply, "length", stream->length);
    reply_named_number(reply, "radix-tree-keys", block_count);
    reply_named_number(reply, "radix-tree-nodes", block_count + 1);
    reply_named_id(reply, "last-generated-id", stream->last_id);
    reply_named_id(reply, "max-deleted-entry-id", stream->max_deleted_id);
    reply_named_number(reply, "entries-added", stream->entries_added);
    reply_named_id(reply, "recorded-first-entry-id", stream->first_id);
}

static void reply_end(struct reply *reply, const struct stream_head *stream,
                      enum direction direction)
{
    struct stream_cursor cursor =
        stream_entries(stream, stream_range_from(STREAM_ID_MIN), direction);

    reply_text(reply, direction == FORWARD ? "first-entry" : "last-entry");
    if (stream_cursor_next(&cursor)) {
        reply_entry(reply, cursor.id, cursor.value);
    } else {
        reply_null(reply);
    }
    stream_cursor_release(&cursor);
}

static bool open_stream(struct call *call, struct stream_head *stream)
{
    return call_open_stream(call, 2, stream) &&
           (stream->key->present || call_fail(call, "ERR no such key"));
}

static bool read_detail(struct call *call, struct detail *out)
{
    const Bytes *args = call->args.at;
    size_t count = call->args.count;
    int64_t limit = FULL_DEFAULT_COUNT;

    *out = (struct detail){.is_full = count > 3};
    if (out->is_full &&
        !(arg_is(args[3], "full") && (count == 4 || (count == 6 && arg_is(args[4], "count"))))) {
        return call_fail_subcommand(call, "XINFO");
    }
    if (count == 6 && !call_read_integer(call, 5, &limit)) {
        return false;
    }
    out->limit = limit >= 0 ? (uint64_t)limit : FULL_DEFAULT_COUNT;
    return true;
}

/* XINFO STREAM key [FULL [COUNT count]] */
static void run_stream(struct call *call, struct reply *reply)
{
    struct stream_range all = stream_range_from(STREAM_ID_MIN);
    struct stream_head stream;
    struct detail detail;

    if (!open_stream(call, &stream) || !read_detail(call, &detail) ||
        !call_check_range_size(call, &stream, all, detail.limit)) {
        return;
    }

    reply_map(reply, HEAD_FIELD_COUNT + (detail.is_full ? 2 : 3));
    reply_head(reply, &stream);
    if (detail.is_full) {
        reply_text(reply, "entries");
        reply_entries(reply, &stream, all, FORWARD, detail.limit);
        reply_text(reply, "groups");
        reply_groups(reply, &stream, detail);
    } else {
        reply_named_number(reply, "groups", stream.group_count);
        reply_end(reply, &stream, FORWARD);
        reply_end(reply, &stream, BACKWARD);
    }
}

static void run_groups(struct call *call, struct reply *reply)
{
    struct stream_head stream;

    if (open_stream(call, &stream)) {
        reply_groups(reply, &stream, (struct detail){0});
    }
}

static void run_consumers(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_group group;

    if (!open_stream(call, &stream)) {
        return;
    }
    if (stream_group_find(&stream, call->args.at[3], &group)) {
        reply_consumers(reply, &group, (struct detail){0});
    } else {
        call_fail_no_group(call);
    }
}

#define DESCRIBES (COMMAND_IS_SUBCOMMAND | COMMAND_READS)

/* clang-format off */
const struct command stream_info_commands[] = {
    {"xinfo", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands that describe a stream"},
    {"xinfo|stream", -3, DESCRIBES, {2, 2, 1}, run_stream, .summary = "Describe a stream"},
    {"xinfo|groups", 3, DESCRIBES, {2, 2, 1}, run_groups, .summary = "Describe its groups"},
    {"xinfo|consumers", 4, DESCRIBES, {2, 2, 1}, run_consumers,
     .summary = "Describe the consumers of a group"},
    {0},
};
/* clang-format on */
