/* The commands on parts of values. */
#include "command/table.h"
#include "types/lcs.h"
#include "types/string.h"

/* LCS takes a step for each pair of bytes, and no other client is served meanwhile. */
#define LCS_MAX_PAIRS (32 * MIB)
#define LCS_WORK_PER_PAIR 4

static void run_append(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);

    if (key != NULL && call_check(call, string_append(call->txn, key, call->args.at[2]))) {
        reply_integer(reply, (int64_t)key->record.value.len);
    }
}

static void run_strlen(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_LENGTH);

    if (key != NULL) {
        reply_integer(reply, (int64_t)key->record.value.len);
    }
}

static void run_getrange(struct call *call, struct reply *reply)
{
    struct string_range range = {.has_last = true};

    if (!call_read_integer(call, 2, &range.first) || !call_read_integer(call, 3, &range.last)) {
        return;
    }

    const struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key != NULL) {
        reply_bulk(reply, string_get_range(call->txn, key, range));
    }
}

static void run_setrange(struct call *call, struct reply *reply)
{
    int64_t offset = 0;

    if (!call_read_integer(call, 2, &offset)) {
        return;
    }
    if (offset < 0) {
        call_fail(call, "ERR offset is out of range");
        return;
    }

    struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key != NULL &&
        call_check(call, string_set_range(call->txn, key, (uint64_t)offset, call->args.at[3]))) {
        reply_integer(reply, (int64_t)key->record.value.len);
    }
}

struct lcs_options {
    bool length_only;
    bool positions;
    bool with_lengths;
    int64_t min_length;
};

static bool read_lcs_options(struct call *call, struct lcs_options *out)
{
    for (size_t i = 3; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (arg_is(word, "len")) {
            out->length_only = true;
        } else if (arg_is(word, "idx")) {
            out->positions = true;
        } else if (arg_is(word, "withmatchlen")) {
            out->with_lengths = true;
        } else if (!arg_is(word, "minmatchlen") || i + 1 == call->args.count) {
            return call_fail(call, ERROR_SYNTAX);
        } else if (!call_read_integer(call, ++i, &out->min_length)) {
            return false;
        }
    }
    return !(out->length_only && out->positions) ||
           call_fail(call, "ERR If you want both the length and indexes, please just use IDX.");
}

static void reply_run(struct reply *reply, size_t start, size_t length)
{
    reply_array(reply, 2);
    reply_integer(reply, (int64_t)start);
    reply_integer(reply, (int64_t)(start + length - 1));
}

static void reply_matches(struct reply *reply, struct lcs *lcs, const struct lcs_options *options)
{
    size_t count = 0;

    for (size_t i = 0; i < lcs->match_count; i++) {
        if ((int64_t)lcs->matches[i].length >= options->min_length) {
            lcs->matches[count++] = lcs->matches[i];
        }
    }

    reply_map(reply, 2);
    reply_text(reply, "matches");
    reply_array(reply, count);
    for (size_t i = 0; i < count; i++) {
        const struct lcs_match *match = &lcs->matches[i];
        reply_array(reply, options->with_lengths ? 3 : 2);
        reply_run(reply, match->a_start, match->length);
        reply_run(reply, match->b_start, match->length);
        if (options->with_lengths) {
            reply_integer(reply, (int64_t)match->length);
        }
    }
    reply_text(reply, "len");
    reply_integer(reply, (int64_t)lcs->common.len);
}

static void run_lcs(struct call *call, struct reply *reply)
{
    struct lcs_options options = {0};

    if (call_open(call, 1, NEED_LENGTH)->collection != NULL ||
        call_open(call, 2, NEED_LENGTH)->collection != NULL) {
        call_fail(call, "ERR The specified keys must contain string values");
        return;
    }
    if (!read_lcs_options(call, &options)) {
        return;
    }

    Bytes a = call_open(call, 1, NEED_VERIFIED)->record.value;
    Bytes b = call_open(call, 2, NEED_VERIFIED)->record.value;
    if (a.len * b.len > LCS_MAX_PAIRS) {
        call_fail(call, "ERR the product of the lengths for LCS is past the limit of 32 Mi");
        return;
    }
    if (!kv_charge(call->txn, COST_WORK, a.len * b.len * LCS_WORK_PER_PAIR)) {
        return;
    }

    struct lcs lcs = lcs_find(a, b, call->arena);
    if (options.positions) {
        reply_matches(reply, &lcs, &options);
    } else if (options.length_only) {
        reply_integer(reply, (int64_t)lcs.common.len);
    } else {
        reply_bulk(reply, lcs.common);
    }
}

/* clang-format off */
const struct command range_commands[] = {
    {"append", 3, COMMAND_WRITES, {1, 1, 1}, run_append,
     .summary = "Add bytes to the end of a value"},
    {"strlen", 2, COMMAND_READS, {1, 1, 1}, run_strlen,
     .summary = "The length of a value"},
    {"getrange", 4, COMMAND_READS, {1, 1, 1}, run_getrange,
     .summary = "Read part of a value"},
    {"substr", 4, COMMAND_READS, {1, 1, 1}, run_getrange,
     .summary = "The old name of GETRANGE"},
    {"setrange", 4, COMMAND_WRITES, {1, 1, 1}, run_setrange,
     .summary = "Write part of a value"},
    {"lcs", -3, COMMAND_READS, {1, 2, 1}, run_lcs,
     .summary = "The longest common subsequence of two values"},
    {0},
};
/* clang-format on */
