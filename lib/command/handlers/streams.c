/* The commands on the entries of a stream. */
#include "command/handlers/streams.h"

#include "command/handlers/collections.h"
#include "command/table.h"

enum {
    DEFAULT_TRIM_LIMIT = 100 * BLOCK_ENTRIES
};

/* Of XADD and XTRIM. */
struct write_options {
    bool trims;
    bool has_limit;
    struct stream_trim trim;
    bool needs_key; /* NOMKSTREAM */
    size_t end;     /* the first argument that is no option */
};

static bool read_not_negative(struct call *call, size_t position, const char *error, uint64_t *out)
{
    int64_t number = 0;

    if (!call_read_integer(call, position, &number)) {
        return false;
    }
    *out = (uint64_t)number;
    return number >= 0 || call_fail(call, "%s", error);
}

/* MAXLEN|MINID [=|~] threshold */
static bool read_threshold(struct call *call, struct write_options *options)
{
    const Bytes *args = call->args.at + options->end;
    struct stream_trim *trim = &options->trim;
    bool has_sign =
        options->end + 2 < call->args.count && (arg_is(args[1], "~") || arg_is(args[1], "="));

    if (options->trims) {
        return call_fail(
            call, "ERR syntax error, MAXLEN and MINID options at the same time are not compatible");
    }
    options->trims = true;
    options->end += has_sign ? 2 : 1;
    trim->is_by_id = arg_is(args[0], "minid");
    trim->is_approximate = has_sign && arg_is(args[1], "~");
    return trim->is_by_id
               ? call_read_id(call, options->end, ID_STRICT, &trim->min_id)
               : read_not_negative(call, options->end, "ERR The MAXLEN argument must be >= 0.",
                                   &trim->max_length);
}

static bool read_write_options(struct call *call, struct write_options *options, bool adds)
{
    *options = (struct write_options){.end = 2};

    for (; options->end < call->args.count && call->error == NULL; options->end++) {
        Bytes option = call->args.at[options->end];
        bool has_value = options->end + 1 < call->args.count;

        if (has_value && (arg_is(option, "maxlen") || arg_is(option, "minid"))) {
            read_threshold(call, options);
        } else if (has_value && arg_is(option, "limit")) {
            options->has_limit = true;
            read_not_negative(call, ++options->end, "ERR The LIMIT argument must be >= 0.",
                              &options->trim.limit);
        } else if (adds && arg_is(option, "nomkstream")) {
            options->needs_key = true;
        } else {
            return adds || call_fail(call, ERROR_SYNTAX);
        }
    }
    return call->error == NULL;
}

static bool check_trim(struct call *call, struct write_options *options, bool adds)
{
    if (options->trim.limit > 0 && !options->trims) {
        return call_fail(
            call, "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy");
    }
    if (!adds && !options->trims) {
        return call_fail(call, "ERR syntax error, XTRIM must be called with a trimming strategy");
    }
    if (options->has_limit && !options->trim.is_approximate) {
        return call_fail(call,
                         "ERR syntax error, LIMIT cannot be used without the special ~ option");
    }
    if (!options->has_limit && options->trim.is_approximate) {
        options->trim.limit = DEFAULT_TRIM_LIMIT;
    }
    return true;
}

/* As much of an id as XADD was given: "*", "time-*" or all of it. */
struct wanted_id {
    struct stream_id id;
    bool has_time;
    bool has_sequence;
};

static bool read_wanted_id(struct call *call, size_t position, struct wanted_id *out)
{
    *out = (struct wanted_id){0};
    if (position == call->args.count || arg_is(call->args.at[position], "*")) {
        return true;
    }

    Bytes text = call->args.at[position];
    out->has_time = true;
    if (text.len > 2 && text.data[text.len - 1] == '*' &&
        memchr(text.data, '-', text.len) == text.data + text.len - 2 &&
        stream_id_parse(bytes_of(text.data, text.len - 2), ID_STRICT, 0, &out->id)) {
        return true;
    }
    out->has_sequence = true;
    return call_read_id(call, position, ID_STRICT, &out->id);
}

static bool choose_id(struct call *call, const struct stream_head *stream, struct wanted_id *wanted)
{
    struct stream_id least = stream->last_id;

    if (!stream_id_increment(&least)) {
        return call_fail(
            call, "ERR The stream has exhausted the last possible ID, unable to add more items");
    }
    if (!wanted->has_time) {
        wanted->id.ms = max_u64((uint64_t)kv_now_ms(call->txn), least.ms);
    }
    if (!wanted->has_sequence && wanted->id.ms == least.ms) {
        wanted->id = least;
    }
    return !stream_id_is_before(wanted->id, least) ||
           call_fail(call, "ERR The ID specified in XADD is equal or smaller than the target "
                           "stream top item");
}

static bool read_fields(struct call *call, size_t first, Bytes *out)
{
    if (first >= call->args.count || (call->args.count - first) % 2 != 0) {
        return call_fail_arity(call);
    }
    *out = args_pack((struct args){call->args.at + first, call->args.count - first}, call->arena);
    return out->len <= call->txn->source.value_max_bytes ||
           call_refuse(call, "the entry takes %zu bytes, and the limit is %zu", out->len,
                       call->txn->source.value_max_bytes);
}

/* XADD key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] id field value... */
static void run_xadd(struct call *call, struct reply *reply)
{
    struct write_options options;
    struct wanted_id wanted;
    struct stream_head stream;
    Bytes fields = {0};

    if (!read_write_options(call, &options, true) || !read_wanted_id(call, options.end, &wanted) ||
        !check_trim(call, &options, true) || !read_fields(call, options.end + 1, &fields)) {
        return;
    }
    if (wanted.has_sequence && stream_id_equal(wanted.id, STREAM_ID_MIN)) {
        call_fail(call, "ERR The ID specified in XADD must be greater than 0-0");
        return;
    }
    if (!call_open_stream(call, 1, &stream)) {
        return;
    }

    if (options.needs_key && !stream.key->present) {
        reply_null(reply);
    } else if (choose_id(call, &stream, &wanted)) {
        stream_append(&stream, wanted.id, fields);
        if (options.trims) {
            stream_trim(&stream, &options.trim);
        }
        reply_id(reply, wanted.id);
    }
}

static void run_xtrim(struct call *call, struct reply *reply)
{
    struct write_options options;
    struct stream_head stream;

    if (read_write_options(call, &options, false) && check_trim(call, &options, false) &&
        call_open_stream(call, 1, &stream)) {
        reply_integer(reply, (int64_t)stream_trim(&stream, &options.trim));
    }
}

static void run_xdel(struct call *call, struct reply *reply)
{
    struct stream_head stream;
    struct stream_id *ids = NULL;
    int64_t deleted = 0;

    if (call_open_stream(call, 1, &stream) && stream.key->present && call_read_ids(call, 2, &ids)) {
        for (size_t i = 0; i < call->args.count - 2; i++) {
            deleted += stream_delete(&stream, ids[i]);
        }
    }
    reply_integer(reply, deleted);
}

static void run_xlen(struct call *call, struct reply *reply)
{
    struct stream_head stream;

    if (call_open_stream(call, 1, &stream)) {
        reply_integer(reply, (int64_t)stream.length);
    }
}

/* It stays UINT64_MAX if there is none. */
static bool read_range_count(struct call *call, uint64_t *count)
{
    for (size_t i = 4; i < call->args.count; i += 2) {
        int64_t number = 0;

        if (i + 1 == call->args.count || !arg_is(call->args.at[i], "count")) {
            return call_fail(call, ERROR_SYNTAX);
        }
        if (!call_read_integer(call, i + 1, &number)) {
            return false;
        }
        *count = number > 0 ? (uint64_t)number : 0;
    }
    return true;
}

/* XRANGE key first last [COUNT count], and XREVRANGE key last first [COUNT count] */
static void run_xrange(struct call *call, struct reply *reply)
{
    enum direction direction = call->command->variant;
    struct stream_range ids;
    struct stream_head stream;
    uint64_t count = UINT64_MAX;

    if (!call_read_first_id(call, direction == FORWARD ? 2 : 3, &ids.first) ||
        !call_read_last_id(call, direction == FORWARD ? 3 : 2, &ids.last) ||
        !read_range_count(call, &count) || !call_open_stream(call, 1, &stream)) {
        return;
    }

    if (!stream.key->present) {
        reply_array(reply, 0);
    } else if (count == 0) {
        reply_null_array(reply);
    } else if (call_check_range_size(call, &stream, ids, count)) {
        reply_entries(reply, &stream, ids, direction, count);
    }
}

struct setid_options {
    struct stream_id last_id;
    struct stream_id max_deleted_id; /* 0-0: as it is */
    bool has_entries_added;
    uint64_t entries_added;
};

static bool read_setid_options(struct call *call, struct setid_options *out)
{
    call_read_id(call, 2, ID_STRICT, &out->last_id);
    for (size_t i = 3; i < call->args.count && call->error == NULL; i += 2) {
        bool has_value = i + 1 < call->args.count;

        if (has_value && arg_is(call->args.at[i], "entriesadded")) {
            out->has_entries_added = read_not_negative(
                call, i + 1, "ERR entries_added must be positive", &out->entries_added);
        } else if (!has_value || !arg_is(call->args.at[i], "maxdeletedid")) {
            call_fail(call, ERROR_SYNTAX);
        } else if (call_read_id(call, i + 1, ID_STRICT, &out->max_deleted_id) &&
                   stream_id_is_before(out->last_id, out->max_deleted_id)) {
            call_fail(call, "ERR The ID specified in XSETID is smaller than the provided "
                            "max_deleted_entry_id");
        }
    }
    return call->error == NULL;
}

/* XSETID key id [ENTRIESADDED count] [MAXDELETEDID id] */
static void run_xsetid(struct call *call, struct reply *reply)
{
    struct setid_options options = {0};
    struct stream_head stream;

    if (!read_setid_options(call, &options) || !call_open_stream(call, 1, &stream)) {
        return;
    }

    if (!stream.key->present) {
        call_fail(call, "ERR no such key");
    } else if (stream_count_after(&stream, options.last_id, 1) > 0) {
        call_fail(call,
                  "ERR The ID specified in XSETID is smaller than the target stream top item");
    } else if (options.has_entries_added && options.entries_added < stream.length) {
        call_fail(
            call,
            "ERR The entries_added specified in XSETID is smaller than the target stream length");
    } else {
        if (options.has_entries_added) {
            stream.entries_added = options.entries_added;
        }
        if (!stream_id_equal(options.max_deleted_id, STREAM_ID_MIN)) {
            stream.max_deleted_id = options.max_deleted_id;
        }
        stream_set_last_id(&stream, options.last_id);
        reply_ok(reply);
    }
}

/* clang-format off */
const struct command stream_commands[] = {
    {"xadd", -5, COMMAND_WRITES, {1, 1, 1}, run_xadd, .summary = "Append an entry to a stream"},
    {"xtrim", -4, COMMAND_WRITES, {1, 1, 1}, run_xtrim, .summary = "Delete the oldest entries"},
    {"xdel", -3, COMMAND_WRITES, {1, 1, 1}, run_xdel, .summary = "Delete entries by id"},
    {"xlen", 2, COMMAND_READS, {1, 1, 1}, run_xlen, .summary = "Count the entries"},
    {"xrange", -4, COMMAND_READS, {1, 1, 1}, run_xrange,
     .summary = "Read the entries between two ids", .variant = FORWARD},
    {"xrevrange", -4, COMMAND_READS, {1, 1, 1}, run_xrange,
     .summary = "Read the entries between two ids, newest first", .variant = BACKWARD},
    {"xsetid", -3, COMMAND_WRITES, {1, 1, 1}, run_xsetid, .summary = "Set a stream's last id"},
    {0},
};
/* clang-format on */
