/* XGROUP, which manages the consumer groups of a stream. */
#include <inttypes.h>

#include "command/handlers/collections.h"
#include "command/handlers/streams.h"
#include "command/table.h"

enum {
    CREATE_MAX_ARGS = 8,
    SETID_MAX_ARGS = 7,

    /* Each is read and deleted. */
    DELETED_PENDING_MAX = ELEMENTS_COPIED_MAX,
};

struct group_options {
    bool makes_stream;
    uint64_t entries_read;
};

static bool read_group_options(struct call *call, bool creates, struct group_options *out)
{
    int64_t entries_read = -1;

    *out = (struct group_options){0};
    for (size_t i = 5; i < call->args.count && call->error == NULL; i++) {
        if (creates && arg_is(call->args.at[i], "mkstream")) {
            out->makes_stream = true;
        } else if (i + 1 == call->args.count || !arg_is(call->args.at[i], "entriesread")) {
            call_fail_subcommand(call, "XGROUP");
        } else if (call_read_integer(call, ++i, &entries_read) && entries_read < -1) {
            call_fail(call, "ERR value for ENTRIESREAD must be positive or -1");
        }
    }
    out->entries_read = entries_read < 0 ? ENTRIES_READ_UNKNOWN : (uint64_t)entries_read;
    return call->error == NULL;
}

static bool open_stream(struct call *call, bool may_be_absent, struct stream_head *stream)
{
    return call_open_stream(call, 2, stream) &&
           (stream->key->present || may_be_absent ||
            call_fail(call, "ERR The XGROUP subcommand requires the key to exist. Note that for "
                            "CREATE you may want to use the MKSTREAM option to create an empty "
                            "stream automatically."));
}

static bool find_group(struct call *call, struct stream_head *stream, struct stream_group *group)
{
    return stream_group_find(stream, call->args.at[3], group) || call_fail_no_group(call);
}

static bool read_last_id(struct call *call, size_t max_args, enum id_syntax syntax,
                         struct stream_group *group)
{
    if (call->args.count > max_args) {
        return call_fail_subcommand(call, "XGROUP");
    }
    group->last_id = group->stream->last_id;
    return arg_is(call->args.at[4], "$") || call_read_id(call, 4, syntax, &group->last_id);
}

/* XGROUP CREATE key group id|$ [MKSTREAM] [ENTRIESREAD count] */
static void run_create(struct call *call, struct reply *reply)
{
    struct group_options options;
    struct stream_head stream;
    struct stream_group group;

    if (!read_group_options(call, true, &options) ||
        !open_stream(call, options.makes_stream, &stream)) {
        return;
    }

    bool exists = stream_group_find(&stream, call->args.at[3], &group);
    if (!read_last_id(call, CREATE_MAX_ARGS, ID_STRICT, &group) ||
        !call_check_stream_name(call, group.name)) {
        return;
    }
    if (exists) {
        call_fail(call, "BUSYGROUP Consumer Group name already exists");
        return;
    }
    group.entries_read = options.entries_read;
    stream_group_create(&group);
    reply_ok(reply);
}

/* XGROUP SETID key group id|$ [ENTRIESREAD count] */
static void run_setid(struct call *call, struct reply *reply)
{
    struct group_options options;
    struct stream_head stream;
    struct stream_group group;

    if (read_group_options(call, false, &options) && open_stream(call, false, &stream) &&
        find_group(call, &stream, &group) &&
        read_last_id(call, SETID_MAX_ARGS, ID_OR_END, &group)) {
        group.entries_read = options.entries_read;
        stream_group_save(&group);
        reply_ok(reply);
    }
}

static void run_destroy(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_group group;

    if (open_stream(call, false, &stream)) {
        bool exists = stream_group_find(&stream, call->args.at[3], &group);
        if (exists) {
            stream_group_destroy(&group);
        }
        reply_integer(reply, exists);
    }
}

static void run_createconsumer(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_group group;

    if (open_stream(call, false, &stream) && find_group(call, &stream, &group) &&
        call_check_stream_name(call, call->args.at[4])) {
        struct stream_consumer consumer = stream_consumer_find(&group, call->args.at[4]);

        reply_integer(reply, !consumer.exists);
        if (!consumer.exists) {
            stream_consumer_touch(&group, &consumer);
        }
    }
}

static void run_delconsumer(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_group group;

    if (!open_stream(call, false, &stream) || !find_group(call, &stream, &group)) {
        return;
    }

    struct stream_consumer consumer = stream_consumer_find(&group, call->args.at[4]);
    if (consumer.pending_count > DELETED_PENDING_MAX &&
        consumer.pending_count < group.pending_count) {
        call_refuse(call,
                    "the consumer has %" PRIu64 " pending entries, and the limit for deleting "
                    "one is %d: use XAUTOCLAIM or XACK first",
                    consumer.pending_count, DELETED_PENDING_MAX);
    } else if (consumer.exists) {
        stream_consumer_delete(&group, &consumer);
    }
    reply_integer(reply, (int64_t)consumer.pending_count);
}

#define CHANGES (COMMAND_IS_SUBCOMMAND | COMMAND_WRITES)

/* clang-format off */
const struct command stream_group_commands[] = {
    {"xgroup", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on consumer groups"},
    {"xgroup|create", -5, CHANGES, {2, 2, 1}, run_create, .summary = "Create a consumer group"},
    {"xgroup|setid", -5, CHANGES, {2, 2, 1}, run_setid,
     .summary = "Set the id after which a group delivers"},
    {"xgroup|destroy", 4, CHANGES, {2, 2, 1}, run_destroy, .summary = "Delete a consumer group"},
    {"xgroup|createconsumer", 5, CHANGES, {2, 2, 1}, run_createconsumer,
     .summary = "Add a consumer to a group"},
    {"xgroup|delconsumer", 5, CHANGES, {2, 2, 1}, run_delconsumer,
     .summary = "Delete a consumer and its pending entries"},
    {0},
};
/* clang-format on */
