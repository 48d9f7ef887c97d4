/* XREAD and XREADGROUP. They never wait here: see command/blocking.h. */
#include "command/handlers/streams.h"
#include "command/table.h"
#include "types/number.h"

enum {
    WITH_GROUP = 1,

    /* One XREADGROUP delivers no more than this, whatever its COUNT, and leaves the rest for the
     * next. A refusal would stop a consumer for good behind a long backlog. */
    DELIVERY_MAX_ENTRIES = 10000,
    DELIVERY_MAX_BYTES = 16 * MIB,
};

static bool read_block(struct call *call, size_t position, struct xread_options *out)
{
    out->blocks = true;
    if (!number_parse_integer(call->args.at[position], &out->timeout_ms)) {
        return call_fail(call, "ERR timeout is not an integer or out of range");
    }
    return out->timeout_ms >= 0 || call_fail(call, "ERR timeout is negative");
}

static bool check_takes_group(struct call *call, const char *option)
{
    return call->command->variant == WITH_GROUP ||
           call_fail(call,
                     "ERR The %s option is only supported by XREADGROUP. You called XREAD instead.",
                     option);
}

/* Returns how many arguments the option takes up. */
static size_t read_option(struct call *call, size_t position, struct xread_options *out)
{
    const Bytes *args = call->args.at + position;
    size_t rest = call->args.count - position - 1;
    int64_t count = 0;

    if (rest >= 1 && arg_is(args[0], "block")) {
        read_block(call, position + 1, out);
        return 2;
    }
    if (rest >= 1 && arg_is(args[0], "count")) {
        call_read_integer(call, position + 1, &count);
        out->count = count > 0 ? (uint64_t)count : 0;
        return 2;
    }
    if (rest >= 2 && arg_is(args[0], "group")) {
        out->has_group = check_takes_group(call, "GROUP");
        out->group = args[1];
        out->consumer = args[2];
        return 3;
    }

    if (arg_is(args[0], "noack")) {
        out->skips_pending = check_takes_group(call, "NOACK");
    } else if (rest == 0 || !arg_is(args[0], "streams")) {
        call_fail(call, ERROR_SYNTAX);
    } else if (rest % 2 != 0) {
        call_fail(call, "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' "
                        "must be specified.");
    } else {
        out->keys = (struct arg_range){position + 1, rest / 2};
        return 1 + rest;
    }
    return 1;
}

bool xread_parse(struct call *call, struct xread_options *out)
{
    *out = (struct xread_options){0};
    for (size_t i = 1; i < call->args.count && call->error == NULL;) {
        i += read_option(call, i, out);
    }

    if (call->error != NULL) {
        return false;
    }
    if (out->keys.count == 0) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (call->command->variant == WITH_GROUP && !out->has_group) {
        return call_fail(call, "ERR Missing GROUP option for XREADGROUP");
    }
    return true;
}

/* The id after which to read. For a group, the greatest id stands for ">". */
static bool read_start(struct call *call, const struct xread_options *options, size_t index,
                       const struct stream_head *stream, struct stream_id *out)
{
    size_t position = options->keys.first + options->keys.count + index;

    if (arg_is(call->args.at[position], "$")) {
        *out = stream->last_id;
        return !options->has_group ||
               call_fail(call, "%s",
                         "ERR The $ ID is meaningless in the context of XREADGROUP: you want to "
                         "read the history of this consumer by specifying a proper ID, or use the "
                         "> ID to get new messages. The $ ID would just return an empty result "
                         "set.");
    }
    if (arg_is(call->args.at[position], ">")) {
        *out = STREAM_ID_MAX;
        return options->has_group ||
               call_fail(call, "ERR The > ID can be specified only when calling XREADGROUP using "
                               "the GROUP <group> <consumer> option.");
    }
    return call_read_id(call, position, ID_STRICT, out);
}

/* It leaves an earlier error as it is: the text may take 16 KiB. */
static bool check_group(struct call *call, struct stream_head *stream, Bytes name)
{
    struct stream_group group;

    if (stream_group_find(stream, name, &group)) {
        return true;
    }
    if (call->error == NULL) {
        call->error = arena_print(
            call->arena,
            "NOGROUP No such key '%s' or consumer group '%s' in XREADGROUP with GROUP option",
            call_quote(call, stream->key->name), call_quote(call, name));
    }
    return false;
}

/* Checks every stream before any is changed. It goes on after an error and keeps the first, so that
 * a run on copies asks for all the groups at once. */
static bool read_starts(struct call *call, const struct xread_options *options,
                        struct stream_id *starts)
{
    const char *error = NULL;

    for (size_t i = 0; i < options->keys.count && kv_is_sound(call->txn); i++) {
        struct stream_head stream;

        if (call_open_stream(call, options->keys.first + i, &stream) &&
            (!options->has_group || check_group(call, &stream, options->group))) {
            read_start(call, options, i, &stream, &starts[i]);
        }
        error = error != NULL ? error : call->error;
    }
    call->error = error;
    return error == NULL;
}

/* What one XREADGROUP does in one stream. */
struct delivery {
    const struct xread_options *options;
    struct reply *reply;
    struct stream_group group;
    struct stream_consumer consumer;
    size_t count;
    size_t total; /* in all of its streams */
};

/* Each stream gets to deliver one entry, so that none starves behind another. */
static bool has_room(const struct delivery *self)
{
    return self->count == 0 ||
           (self->count != self->options->count && self->total < DELIVERY_MAX_ENTRIES &&
            self->reply->bytes.len < DELIVERY_MAX_BYTES);
}

static void deliver_new(struct delivery *self, struct stream_id first)
{
    struct stream_group *group = &self->group;
    struct stream_cursor cursor = stream_entries(group->stream, stream_range_from(first), FORWARD);
    uint64_t now_ms = (uint64_t)kv_now_ms(group->stream->txn);

    for (; has_room(self) && stream_cursor_next(&cursor); self->count++, self->total++) {
        struct stream_pending pending = {cursor.id, .delivered_ms = now_ms, .delivery_count = 1};
        struct stream_pending old;

        reply_entry(self->reply, cursor.id, cursor.value);
        stream_group_advance(group, cursor.id);
        if (!self->options->skips_pending) {
            bool was_pending = stream_pending_find(group, cursor.id, &old);
            stream_pending_assign(group, &self->consumer, pending, was_pending ? &old : NULL);
        }
    }
    stream_cursor_release(&cursor);
}

static void deliver_again(struct delivery *self, struct stream_id first)
{
    struct stream_group *group = &self->group;
    struct pending_cursor cursor =
        pending_cursor_begin(group, &self->consumer.name, stream_range_from(first), FORWARD);

    for (; has_room(self) && pending_cursor_next(&cursor); self->count++, self->total++) {
        struct stream_pending pending = cursor.pending;
        Bytes fields;

        if (stream_get(group->stream, pending.id, &fields)) {
            reply_entry(self->reply, pending.id, fields);
            pending.delivered_ms = (uint64_t)kv_now_ms(group->stream->txn);
            pending.delivery_count++;
            stream_pending_assign(group, &self->consumer, pending, &cursor.pending);
        } else {
            reply_array(self->reply, 2);
            reply_id(self->reply, pending.id);
            reply_null_array(self->reply);
        }
    }
    pending_cursor_release(&cursor);
}

/* Returns whether the stream has a place in the reply. */
static bool deliver(struct delivery *self, struct stream_head *stream, struct stream_id start)
{
    bool is_history = !stream_id_equal(start, STREAM_ID_MAX);

    stream_group_find(stream, self->options->group, &self->group);
    start = is_history ? start : self->group.last_id;
    if (!is_history && !stream_id_is_before(start, stream->last_id)) {
        return false;
    }

    size_t head = reply_open(self->reply, REPLY_ARRAY);
    self->consumer = stream_consumer_find(&self->group, self->options->consumer);
    self->count = 0;
    stream_id_increment(&start);
    (is_history ? deliver_again : deliver_new)(self, start);
    reply_set_count(self->reply, head, self->count);

    if (self->count > 0 || (is_history && !self->consumer.exists)) {
        stream_consumer_touch(&self->group, &self->consumer);
    }
    return is_history || self->count > 0;
}

static bool read_after(struct call *call, struct reply *reply, const struct stream_head *stream,
                       struct stream_id start, uint64_t count)
{
    return stream_id_increment(&start) &&
           call_check_range_size(call, stream, stream_range_from(start), count) &&
           reply_entries(reply, stream, stream_range_from(start), FORWARD, count) > 0;
}

/* XREAD [COUNT count] [BLOCK ms] STREAMS key... id...
 * XREADGROUP GROUP group consumer [COUNT count] [BLOCK ms] [NOACK] STREAMS key... id... */
static void run_xread(struct call *call, struct reply *reply)
{
    struct xread_options options;
    struct delivery delivery = {.options = &options, .reply = reply};
    size_t served = 0;

    if (!xread_parse(call, &options) || !call_check_stream_name(call, options.consumer)) {
        return;
    }

    struct stream_id *starts = arena_zeroed(call->arena, options.keys.count, sizeof(*starts));
    if (!read_starts(call, &options, starts)) {
        return;
    }

    size_t head = reply_open(reply, REPLY_KEYED);
    for (size_t i = 0; i < options.keys.count && kv_is_sound(call->txn); i++) {
        size_t place = reply->bytes.len;
        struct stream_head stream;

        reply_keyed_pair(reply);
        reply_bulk(reply, call->args.at[options.keys.first + i]);
        if (call_open_stream(call, options.keys.first + i, &stream) &&
            (options.has_group ? deliver(&delivery, &stream, starts[i])
                               : read_after(call, reply, &stream, starts[i], options.count))) {
            served++;
        } else {
            reply->bytes.len = place;
        }
    }

    reply_set_count(reply, head, served);
    if (served == 0) {
        reply->bytes.len = head;
        reply_null_array(reply);
    }
}

/* clang-format off */
const struct command stream_read_commands[] = {
    {"xread", -4, COMMAND_READS | COMMAND_BLOCKS, {0}, run_xread,
     .summary = "Read the entries after some ids, or wait for them",
     .moving_keys = KEYS_AFTER_STREAMS},
    {"xreadgroup", -7, COMMAND_UPDATES | COMMAND_BLOCKS, {0}, run_xread,
     .summary = "Take entries as a consumer of a group, or wait for them",
     .moving_keys = KEYS_AFTER_STREAMS, .variant = WITH_GROUP},
    {0},
};
/* clang-format on */
