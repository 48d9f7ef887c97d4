/* The commands that find a list's elements by index or by value. */
#include <inttypes.h>

#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/list.h"

/* Indexes that the list has. */
struct span {
    uint64_t first;
    uint64_t count;
};

struct search {
    int64_t rank;
    int64_t count; /* 0: all; -1: one, and no array around it */
    int64_t length;
};

/* NULL if the key holds something else. */
static struct kv_key *open_list(struct call *call)
{
    return call_open_as(call, 1, KEY_TYPE__LIST, NEED_LENGTH);
}

/* A negative index counts from the right. One that is out of range stays so. */
static bool read_index(struct call *call, const struct kv_key *key, uint64_t *out)
{
    int64_t index = 0;

    if (!call_read_integer(call, 2, &index)) {
        return false;
    }
    *out = (uint64_t)(index < 0 ? index + (int64_t)elements_size(key) : index);
    return true;
}

/* key start stop */
static struct kv_key *open_span(struct call *call, struct span *out)
{
    int64_t start = 0;
    int64_t stop = 0;
    struct kv_key *key = call_read_integer(call, 2, &start) && call_read_integer(call, 3, &stop)
                             ? open_list(call)
                             : NULL;
    int64_t size = key != NULL ? (int64_t)elements_size(key) : 0;

    start = start < 0 ? start + size : start;
    start = start < 0 ? 0 : start;
    stop = stop < 0 ? stop + size : stop;
    stop = stop < size ? stop : size - 1;
    *out = start <= stop ? (struct span){(uint64_t)start, (uint64_t)(stop - start) + 1}
                         : (struct span){0};
    return key;
}

static void run_llen(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_list(call);

    if (key != NULL) {
        reply_integer(reply, (int64_t)elements_size(key));
    }
}

static void run_lindex(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_list(call);
    uint64_t index = 0;
    Bytes value;

    if (key != NULL && key->present && read_index(call, key, &index) &&
        list_get(call->txn, key, index, &value)) {
        reply_bulk(reply, value);
    } else {
        reply_null(reply);
    }
}

static void run_lset(struct call *call, struct reply *reply)
{
    struct kv_key *key = open_list(call);
    uint64_t index = 0;

    if (key == NULL || (!key->present && !call_fail(call, "ERR no such key")) ||
        !read_index(call, key, &index) || !call_check_lengths(call, 3)) {
        return;
    }
    if (index >= elements_size(key)) {
        call_fail(call, "ERR index out of range");
        return;
    }
    list_set(call->txn, key, index, call->args.at[3]);
    reply_ok(reply);
}

static void run_lrange(struct call *call, struct reply *reply)
{
    struct span span;
    const struct kv_key *key = open_span(call, &span);

    if (key == NULL ||
        !call_check_reply_count(call, span.count, "range", "elements", "LRANGE on parts of it")) {
        return;
    }

    struct list_cursor cursor = list_cursor_begin(call->txn, key, span.first, span.count, FORWARD);
    reply_array(reply, span.count);
    while (list_cursor_next(&cursor)) {
        reply_bulk(reply, cursor.value);
    }
    list_cursor_release(&cursor);
}

/* As in Redis, it counts as a change even if it drops nothing. */
static void run_ltrim(struct call *call, struct reply *reply)
{
    struct span span;
    struct kv_key *key = open_span(call, &span);

    if (key != NULL && key->present && kv_touch(call->txn, key)) {
        list_drop(call->txn, key, LIST_RIGHT, elements_size(key) - span.first - span.count);
        list_drop(call->txn, key, LIST_LEFT, span.first);
    }
    reply_ok(reply);
}

/* LINSERT key BEFORE|AFTER pivot element */
static void run_linsert(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;
    bool is_after = arg_is(args[2], "after");
    struct kv_key *key = is_after || arg_is(args[2], "before") || call_fail(call, ERROR_SYNTAX)
                             ? open_list(call)
                             : NULL;
    bool found = false;

    if (key == NULL || !call_check_lengths(call, 4)) {
        return;
    }

    struct list_cursor cursor = list_cursor_at_end(call->txn, key, LIST_LEFT, UINT64_MAX);
    while (!found && list_cursor_next(&cursor)) {
        found = bytes_equal(cursor.value, args[3]);
    }
    list_cursor_release(&cursor);

    if (found) {
        list_insert(call->txn, key, cursor.index + is_after, args[4]);
    }
    reply_integer(reply, found || !key->present ? (int64_t)elements_size(key) : -1);
}

/* LREM key count element */
static void run_lrem(struct call *call, struct reply *reply)
{
    int64_t count = 0;
    struct kv_key *key = call_read_integer(call, 2, &count) ? open_list(call) : NULL;
    enum list_end end = count < 0 ? LIST_RIGHT : LIST_LEFT;
    uint64_t limit = count < 0 ? -(uint64_t)count : (uint64_t)count;

    if (key != NULL && count == 0 && elements_size(key) > ELEMENTS_READ_MAX) {
        call_refuse(call,
                    "LREM would search %" PRIu64 " elements, and the limit is %d: give a count, "
                    "so that it stops at the last match",
                    elements_size(key), ELEMENTS_READ_MAX);
    } else if (key != NULL) {
        limit = count != 0 ? limit : UINT64_MAX;
        reply_integer(reply, (int64_t)list_remove(call->txn, key, end, call->args.at[3], limit));
    }
}

static bool read_search_option(struct call *call, size_t position, struct search *out)
{
    Bytes option = position + 1 < call->args.count ? call->args.at[position] : (Bytes){0};

    if (arg_is(option, "rank")) {
        return call_read_signed_count(call, position + 1, &out->rank) &&
               (out->rank != 0 ||
                call_fail(call,
                          "ERR RANK can't be zero: use 1 to start from the first match, 2 from "
                          "the second ... or use negative to start from the end of the list"));
    }
    if (arg_is(option, "count")) {
        return call_read_at_least(call, position + 1, 0, "ERR COUNT can't be negative",
                                  &out->count);
    }
    if (arg_is(option, "maxlen")) {
        return call_read_at_least(call, position + 1, 0, "ERR MAXLEN can't be negative",
                                  &out->length);
    }
    return call_fail(call, ERROR_SYNTAX);
}

/* Replies with the index of each match, and returns their number. */
static size_t reply_matches(struct call *call, struct reply *reply, const struct kv_key *key,
                            struct search search)
{
    struct list_cursor cursor =
        list_cursor_at_end(call->txn, key, search.rank < 0 ? LIST_RIGHT : LIST_LEFT,
                           search.length > 0 ? (uint64_t)search.length : UINT64_MAX);
    uint64_t wanted = search.count != 0 ? (uint64_t)imaxabs(search.count) : UINT64_MAX;
    int64_t to_skip = imaxabs(search.rank) - 1;
    size_t count = 0;

    while (count < wanted && list_cursor_next(&cursor)) {
        if (bytes_equal(cursor.value, call->args.at[2]) && to_skip-- <= 0) {
            reply_integer(reply, (int64_t)cursor.index);
            count++;
        }
    }
    list_cursor_release(&cursor);
    return count;
}

/* LPOS key element [RANK rank] [COUNT count] [MAXLEN length] */
static void run_lpos(struct call *call, struct reply *reply)
{
    struct search search = {.rank = 1, .count = -1};

    for (size_t i = 3; i < call->args.count; i += 2) {
        if (!read_search_option(call, i, &search)) {
            return;
        }
    }

    const struct kv_key *key = open_list(call);
    if (key != NULL && search.count >= 0) {
        size_t head = reply_open(reply, REPLY_ARRAY);
        reply_set_count(reply, head, reply_matches(call, reply, key, search));
    } else if (key != NULL && reply_matches(call, reply, key, search) == 0) {
        reply_null(reply);
    }
}

/* clang-format off */
const struct command list_index_commands[] = {
    {"llen", 2, COMMAND_READS, {1, 1, 1}, run_llen, .summary = "Count a list's elements"},
    {"lindex", 3, COMMAND_READS, {1, 1, 1}, run_lindex, .summary = "Read the element at an index"},
    {"lset", 4, COMMAND_WRITES, {1, 1, 1}, run_lset, .summary = "Replace the element at an index"},
    {"lrange", 4, COMMAND_READS, {1, 1, 1}, run_lrange, .summary = "Read a range of elements"},
    {"ltrim", 4, COMMAND_WRITES, {1, 1, 1}, run_ltrim, .summary = "Keep only a range of elements"},
    {"linsert", 5, COMMAND_WRITES, {1, 1, 1}, run_linsert,
     .summary = "Add an element before or after another"},
    {"lrem", 4, COMMAND_WRITES, {1, 1, 1}, run_lrem, .summary = "Remove elements by their value"},
    {"lpos", -3, COMMAND_READS, {1, 1, 1}, run_lpos, .summary = "Find the indexes of a value"},
    {0},
};
/* clang-format on */
