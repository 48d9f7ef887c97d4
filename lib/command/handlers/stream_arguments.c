/* The arguments and replies that the commands on streams have in common. */
#include <inttypes.h>

#include "command/handlers/collections.h"
#include "command/handlers/streams.h"

#define ERROR_INVALID_ID "ERR Invalid stream ID specified as stream command argument"

const char *call_quote(struct call *call, Bytes text)
{
    return arena_print(call->arena, "%.*s", (int)min_u64(text.len, KEY_MAX_BYTES), text.data);
}

bool call_open_stream(struct call *call, size_t position, struct stream_head *out)
{
    struct kv_key *key = call_open_as(call, position, KEY_TYPE__STREAM, NEED_LENGTH);

    if (key != NULL) {
        *out = stream_load(call->txn, key);
    }
    return key != NULL;
}

bool call_open_group(struct call *call, struct stream_head *stream, struct stream_group *group)
{
    const Bytes *args = call->args.at;

    if (!call_open_stream(call, 1, stream)) {
        return false;
    }
    if (!stream_group_find(stream, args[2], group)) {
        call->error = arena_print(call->arena, "NOGROUP No such key '%s' or consumer group '%s'",
                                  call_quote(call, args[1]), call_quote(call, args[2]));
        return false;
    }
    return true;
}

bool call_check_stream_name(struct call *call, Bytes name)
{
    return name.len <= KEY_MAX_BYTES ||
           call_refuse(call,
                       "the name has %zu bytes, and the limit for a group or a consumer is "
                       "%" PRIu64 " KiB",
                       name.len, KEY_MAX_BYTES / KIB);
}

bool call_check_range_size(struct call *call, const struct stream_head *stream,
                           struct stream_range ids, uint64_t count)
{
    return stream_id_is_before(stream->first_id, ids.first) ||
           stream_id_is_before(ids.last, stream->last_id) ||
           call_check_reply_count(call, count > 0 ? min_u64(count, stream->length) : stream->length,
                                  "range", "entries", "COUNT");
}

bool call_fail_subcommand(struct call *call, const char *command)
{
    return call_fail(call,
                     "ERR unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.",
                     call_quote(call, call->args.at[1]), command);
}

bool call_fail_no_group(struct call *call)
{
    call->error =
        arena_print(call->arena, "NOGROUP No such consumer group '%s' for key name '%s'",
                    call_quote(call, call->args.at[3]), call_quote(call, call->args.at[2]));
    return false;
}

bool call_read_id(struct call *call, size_t position, enum id_syntax syntax, struct stream_id *out)
{
    return stream_id_parse(call->args.at[position], syntax, 0, out) ||
           call_fail(call, ERROR_INVALID_ID);
}

bool call_read_ids(struct call *call, size_t first, struct stream_id **out)
{
    *out = arena_zeroed(call->arena, call->args.count - first, sizeof(**out));
    for (size_t i = first; i < call->args.count; i++) {
        if (!call_read_id(call, i, ID_STRICT, &(*out)[i - first])) {
            return false;
        }
    }
    return true;
}

static bool read_bound(struct call *call, size_t position, bool is_first, struct stream_id *out)
{
    Bytes text = call->args.at[position];
    bool is_left_out = text.len > 1 && text.data[0] == '(';

    if (is_left_out) {
        text = bytes_of(text.data + 1, text.len - 1);
    }
    if (!stream_id_parse(text, is_left_out ? ID_STRICT : ID_OR_END, is_first ? 0 : UINT64_MAX,
                         out)) {
        return call_fail(call, ERROR_INVALID_ID);
    }
    return !is_left_out || (is_first ? stream_id_increment(out) : stream_id_decrement(out)) ||
           call_fail(call, "ERR invalid %s ID for the interval", is_first ? "start" : "end");
}

bool call_read_first_id(struct call *call, size_t position, struct stream_id *out)
{
    return read_bound(call, position, true, out);
}

bool call_read_last_id(struct call *call, size_t position, struct stream_id *out)
{
    return read_bound(call, position, false, out);
}

void reply_id(struct reply *reply, struct stream_id id)
{
    uint8_t room[STREAM_ID_TEXT_BYTES];

    reply_bulk(reply, stream_id_format(id, room));
}

void reply_entry(struct reply *reply, struct stream_id id, Bytes fields)
{
    struct args parts;

    if (!kv_is_sound(reply->txn)) {
        return;
    }
    if (!args_unpack(fields, reply->arena, &parts) || parts.count % 2 != 0) {
        reply->txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
        return;
    }

    reply_array(reply, 2);
    reply_id(reply, id);
    reply_array(reply, parts.count);
    for (size_t i = 0; i < parts.count; i++) {
        reply_bulk(reply, parts.at[i]);
    }
}

size_t reply_entries(struct reply *reply, const struct stream_head *stream, struct stream_range ids,
                     enum direction direction, uint64_t count)
{
    struct stream_cursor cursor = stream_entries(stream, ids, direction);
    size_t head = reply_open(reply, REPLY_ARRAY);
    size_t found = 0;

    for (; (count == 0 || found < count) && stream_cursor_next(&cursor); found++) {
        reply_entry(reply, cursor.id, cursor.value);
    }
    stream_cursor_release(&cursor);
    reply_set_count(reply, head, found);
    return found;
}
