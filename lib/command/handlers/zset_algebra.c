/* The commands for unions, intersections and differences of sorted sets. */
#include "command/handlers/zsets.h"
#include "command/table.h"
#include "types/number.h"
#include "types/zset_combine.h"

/* A command's variant is a zset_operation, and these. */
enum {
    OPERATION_MASK = 3,
    STORES = 1 << 2,
    COUNTS = 1 << 3,
};

static bool open_inputs(struct call *call, size_t position, struct zset_combination *out)
{
    int64_t count = 0;

    if (!call_read_integer(call, position, &count)) {
        return false;
    }
    if (count < 1) {
        return call_fail(call, "ERR at least 1 input key is needed for '%s' command",
                         call->command->name);
    }
    if ((uint64_t)count >= call->args.count - position) {
        return call_fail(call, ERROR_SYNTAX);
    }

    out->input_count = (size_t)count;
    out->inputs = arena_allocate(call->arena, out->input_count * sizeof(*out->inputs));
    for (size_t i = 0; i < out->input_count; i++) {
        struct kv_key *key = call_open(call, position + 1 + i, NEED_LENGTH);

        if (key->present && key->record.type != KEY_TYPE__ZSET &&
            key->record.type != KEY_TYPE__SET) {
            return call_fail(call, ERROR_WRONG_TYPE);
        }
        out->inputs[i] = (struct zset_input){key, .weight = 1};
    }
    return true;
}

static bool read_weights(struct call *call, size_t first, struct zset_combination *out)
{
    for (size_t i = 0; i < out->input_count; i++) {
        if (!number_parse_double(call->args.at[first + i], &out->inputs[i].weight)) {
            return call_fail(call, "ERR weight value is not a float");
        }
    }
    return true;
}

static bool read_aggregate(struct call *call, size_t position, struct zset_combination *out)
{
    static const char *const words[] = {
        [AGGREGATE_SUM] = "sum", [AGGREGATE_MIN] = "min", [AGGREGATE_MAX] = "max"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (arg_is(call->args.at[position], words[i])) {
            out->aggregate = (enum zset_aggregate)i;
            return true;
        }
    }
    return call_fail(call, ERROR_SYNTAX);
}

static bool read_limit(struct call *call, size_t position, struct zset_combination *out)
{
    int64_t limit = 0;

    if (!number_parse_integer(call->args.at[position], &limit) || limit < 0) {
        return call_fail(call, "ERR LIMIT can't be negative");
    }
    out->limit = (uint64_t)limit;
    return true;
}

static bool read_options(struct call *call, size_t first, struct zset_combination *out,
                         bool *with_scores)
{
    unsigned variant = call->command->variant;
    bool has_weights = out->operation != ZSET_DIFFERENCE && !(variant & COUNTS);
    bool is_valid = true;

    for (size_t i = first; is_valid && i < call->args.count; i++) {
        Bytes word = call->args.at[i];
        size_t left = call->args.count - i - 1;

        if (has_weights && left >= out->input_count && arg_is(word, "weights")) {
            is_valid = read_weights(call, i + 1, out);
            i += out->input_count;
        } else if (has_weights && left > 0 && arg_is(word, "aggregate")) {
            is_valid = read_aggregate(call, ++i, out);
        } else if ((variant & COUNTS) && left > 0 && arg_is(word, "limit")) {
            is_valid = read_limit(call, ++i, out);
        } else if (!(variant & (COUNTS | STORES)) && arg_is(word, "withscores")) {
            *with_scores = true;
        } else {
            is_valid = call_fail(call, ERROR_SYNTAX);
        }
    }
    return is_valid;
}

/* [destination] numkeys key... [WEIGHTS weight...] [AGGREGATE SUM | MIN | MAX] [WITHSCORES] */
static void run_combine(struct call *call, struct reply *reply)
{
    unsigned variant = call->command->variant;
    size_t position = variant & STORES ? 2 : 1;
    struct zset_combination combination = {.operation = variant & OPERATION_MASK};
    bool with_scores = false;

    if (!open_inputs(call, position, &combination) ||
        !read_options(call, position + 1 + combination.input_count, &combination, &with_scores) ||
        !call_check_members_read(call, zset_combination_reads(&combination),
                                 "page through the sets with ZRANGE or ZSCAN")) {
        return;
    }

    struct scored_list members = zset_combine(call->txn, &combination);
    if (variant & COUNTS) {
        reply_integer(reply, (int64_t)members.count);
    } else if (!(variant & STORES)) {
        scored_sort(call->txn, members);
        reply_members(reply, members, with_scores, FORWARD);
    } else if (call_check_members_written(call, members.count,
                                          "page through the sets with ZRANGE, and use ZADD")) {
        zset_store(call->txn, call_open(call, 1, NEED_LENGTH), members);
        reply_integer(reply, (int64_t)members.count);
    }
}

/* clang-format off */
const struct command zset_algebra_commands[] = {
    {"zunion", -3, COMMAND_READS, {0}, run_combine,
     .summary = "The members that are in any of the sets",
     .moving_keys = KEYS_COUNTED_AT_1, .variant = ZSET_UNION},
    {"zinter", -3, COMMAND_READS, {0}, run_combine,
     .summary = "The members that are in all the sets",
     .moving_keys = KEYS_COUNTED_AT_1, .variant = ZSET_INTERSECTION},
    {"zdiff", -3, COMMAND_READS, {0}, run_combine,
     .summary = "The members that are only in the first set",
     .moving_keys = KEYS_COUNTED_AT_1, .variant = ZSET_DIFFERENCE},
    {"zintercard", -3, COMMAND_READS, {0}, run_combine,
     .summary = "Count the members that are in all the sets",
     .moving_keys = KEYS_COUNTED_AT_1, .variant = ZSET_INTERSECTION | COUNTS},
    {"zunionstore", -4, COMMAND_UPDATES, {1, 1, 1}, run_combine,
     .summary = "Store the result of ZUNION",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = ZSET_UNION | STORES},
    {"zinterstore", -4, COMMAND_UPDATES, {1, 1, 1}, run_combine,
     .summary = "Store the result of ZINTER",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = ZSET_INTERSECTION | STORES},
    {"zdiffstore", -4, COMMAND_UPDATES, {1, 1, 1}, run_combine,
     .summary = "Store the result of ZDIFF",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = ZSET_DIFFERENCE | STORES},
    {0},
};
/* clang-format on */
