/* The commands on parts of values. */
#include "kvd/resp/command_table.h"
#include "types/lcs.h"

/* The most pairs of bytes that LCS compares for one request, since no other client is served
 * meanwhile. */
#define LCS_MAX_PAIRS (32 * MIB)

static void plan_append(struct call *call, struct plan *plan)
{
    plan_add_value(plan, OP__KIND__APPEND, call->args.at[1], call->args.at[2]);
}

static void plan_getrange(struct call *call, struct plan *plan)
{
    int64_t start = 0;
    int64_t end = 0;

    if (call_read_integer(call, 2, &start) && call_read_integer(call, 3, &end)) {
        Op *op = plan_add(plan, OP__KIND__GET_RANGE, call->args.at[1]);
        op->flags |= OP__FLAG__HAS_MAX;
        op->min = start;
        op->max = end;
    }
}

static void answer_getrange(struct call *call, struct output *out)
{
    output_value(out, call->results[0]);
}

static void plan_setrange(struct call *call, struct plan *plan)
{
    int64_t offset = 0;

    if (!call_read_integer(call, 2, &offset)) {
        return;
    }
    if (offset < 0) {
        call_fail(call, "ERR offset is out of range");
        return;
    }
    plan_add_value(plan, OP__KIND__SET_RANGE, call->args.at[1], call->args.at[3])->number = offset;
}

struct lcs_options {
    bool length_only;
    bool positions;
    bool with_lengths;
    int64_t min_length;
    uint64_t *pairs_compared; /* by the whole request */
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

static void plan_lcs(struct call *call, struct plan *plan)
{
    struct lcs_options options = {.pairs_compared = &plan->work_done};

    if (read_lcs_options(call, &options)) {
        call->state = arena_copy(plan->arena, &options, sizeof(options));
        plan_each_key(call, plan);
    }
}

static void output_run(struct output *out, size_t start, size_t length)
{
    output_array(out, 2);
    output_integer(out, (int64_t)start);
    output_integer(out, (int64_t)(start + length - 1));
}

static void output_matches(struct output *out, struct lcs *lcs, const struct lcs_options *options)
{
    size_t count = 0;

    for (size_t i = 0; i < lcs->match_count; i++) {
        if ((int64_t)lcs->matches[i].length >= options->min_length) {
            lcs->matches[count++] = lcs->matches[i];
        }
    }

    output_map(out, 2);
    output_text(out, "matches");
    output_array(out, count);
    for (size_t i = 0; i < count; i++) {
        const struct lcs_match *match = &lcs->matches[i];
        output_array(out, options->with_lengths ? 3 : 2);
        output_run(out, match->a_start, match->length);
        output_run(out, match->b_start, match->length);
        if (options->with_lengths) {
            output_integer(out, (int64_t)match->length);
        }
    }
    output_text(out, "len");
    output_integer(out, (int64_t)lcs->common.len);
}

static void answer_lcs(struct call *call, struct output *out)
{
    const struct lcs_options *options = call->state;
    Bytes a = call->results[0]->value;
    Bytes b = call->results[1]->value;

    if (!value_is_sound(call->results[0]) || !value_is_sound(call->results[1])) {
        output_failure(out, FAILURE__REASON__DAMAGED_RECORD);
        return;
    }
    if (*options->pairs_compared + a.len * b.len > LCS_MAX_PAIRS) {
        output_error(out, "ERR the product of the lengths for LCS is past the limit of 32 Mi");
        return;
    }
    *options->pairs_compared += a.len * b.len;

    struct lcs lcs = lcs_find(a, b, call->arena);
    if (options->positions) {
        output_matches(out, &lcs, options);
    } else if (options->length_only) {
        output_integer(out, (int64_t)lcs.common.len);
    } else {
        output_bulk(out, lcs.common);
    }
}

/* clang-format off */
const struct command range_commands[] = {
    {"append", 3, COMMAND_WRITES, {1, 1, 1}, plan_append, answer_number,
     .summary = "Add bytes to the end of a value"},
    {"strlen", 2, COMMAND_READS, {1, 1, 1}, plan_each_key, answer_number,
     .summary = "The length of a value", .variant = OP__KIND__INSPECT},
    {"getrange", 4, COMMAND_READS, {1, 1, 1}, plan_getrange, answer_getrange,
     .summary = "Read part of a value"},
    {"substr", 4, COMMAND_READS, {1, 1, 1}, plan_getrange, answer_getrange,
     .summary = "The old name of GETRANGE"},
    {"setrange", 4, COMMAND_WRITES, {1, 1, 1}, plan_setrange, answer_number,
     .summary = "Write part of a value"},
    {"lcs", -3, COMMAND_READS | COMMAND_ALONE, {1, 2, 1}, plan_lcs, answer_lcs,
     .summary = "The longest common subsequence of two values", .variant = OP__KIND__GET},
    {0},
};
/* clang-format on */
