/* The commands that read, replace or count with whole values. */
#include "kvd/resp/command_table.h"
#include "kvd/resp/commands/expiry.h"
#include "kvd/resp/preview.h"

enum {
    SET_CONDITIONS = OP__FLAG__IF_ABSENT | OP__FLAG__IF_PRESENT | OP__FLAG__IF_EQUAL,
    DOWNWARDS = 1,
};

static void answer_mget(struct call *call, struct output *out)
{
    output_array(out, call->op_count);
    for (size_t i = 0; i < call->op_count; i++) {
        if (call->results[i]->found) {
            output_value(out, call->results[i]);
        } else {
            output_null(out);
        }
    }
}

struct set_options {
    uint32_t flags;
    Bytes expected;
    struct expiry_option expiry;
};

static bool read_set_options(struct call *call, struct set_options *out)
{
    for (size_t i = 3; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (arg_is(word, "nx")) {
            out->flags |= OP__FLAG__IF_ABSENT;
        } else if (arg_is(word, "xx")) {
            out->flags |= OP__FLAG__IF_PRESENT;
        } else if (arg_is(word, "ifeq") && i + 1 < call->args.count) {
            out->flags |= OP__FLAG__IF_EQUAL;
            out->expected = call->args.at[++i];
        } else if (arg_is(word, "get")) {
            out->flags |= OP__FLAG__RETURN_OLD;
        } else if (arg_is(word, "keepttl")) {
            out->flags |= OP__FLAG__KEEP_EXPIRY;
        } else if (!expiry_take_option(call, &i, &out->expiry)) {
            return call_fail(call, ERROR_SYNTAX);
        }
    }

    bool expiries_clash = (out->flags & OP__FLAG__KEEP_EXPIRY) && out->expiry.position != 0;
    return (__builtin_popcount(out->flags & SET_CONDITIONS) <= 1 && !expiries_clash) ||
           call_fail(call, ERROR_SYNTAX);
}

static void plan_put(struct call *call, struct plan *plan, Bytes value,
                     const struct set_options *options)
{
    struct expiry expiry = {0};

    if (options->expiry.position != 0 && !expiry_read_positive(call, options->expiry, &expiry)) {
        return;
    }

    Op *op = plan_add_value(plan, OP__KIND__PUT, call->args.at[1], value);
    op->flags |= options->flags | expiry.flags;
    op->expected = options->expected;
    op->expiry_ms = expiry.ms;
    call->outcome = op->flags;
}

static void plan_set(struct call *call, struct plan *plan)
{
    struct set_options options = {.flags = call->command->variant};

    if (read_set_options(call, &options)) {
        plan_put(call, plan, call->args.at[2], &options);
    }
}

static void plan_setex(struct call *call, struct plan *plan)
{
    struct set_options options = {.expiry = {.position = 2, .form = call->command->variant}};

    plan_put(call, plan, call->args.at[3], &options);
}

static void answer_set(struct call *call, struct output *out)
{
    if (call->outcome & OP__FLAG__RETURN_OLD) {
        answer_value_or_null(call, out);
    } else if (call->results[0]->failure == FAILURE__REASON__NONE) {
        output_status(out, "OK");
    } else {
        output_null(out);
    }
}

static void answer_setnx(struct call *call, struct output *out)
{
    output_integer(out, !call->results[0]->found);
}

static void plan_getdel(struct call *call, struct plan *plan)
{
    plan_add(plan, OP__KIND__DEL, call->args.at[1])->flags |= OP__FLAG__RETURN_OLD;
}

static void plan_delifeq(struct call *call, struct plan *plan)
{
    Op *op = plan_add(plan, OP__KIND__DEL, call->args.at[1]);

    op->flags |= OP__FLAG__IF_EQUAL;
    op->expected = call->args.at[2];
}

static void plan_getex(struct call *call, struct plan *plan)
{
    struct expiry_option option = {0};
    struct expiry expiry = {0};
    bool persist = false;

    for (size_t i = 2; i < call->args.count; i++) {
        if (arg_is(call->args.at[i], "persist") && option.position == 0) {
            persist = true;
        } else if (persist || !expiry_take_option(call, &i, &option)) {
            call_fail(call, ERROR_SYNTAX);
            return;
        }
    }

    if (persist || (option.position != 0 && expiry_read_positive(call, option, &expiry))) {
        Op *op = plan_add(plan, OP__KIND__EXPIRE, call->args.at[1]);
        op->flags |= OP__FLAG__RETURN_OLD | expiry.flags;
        op->expiry_ms = expiry.ms;
    } else {
        call_defer_error(call);
        plan_add(plan, OP__KIND__GET, call->args.at[1]);
    }
}

static void plan_mset(struct call *call, struct plan *plan)
{
    if (call->args.count % 2 == 0) {
        call_fail_arity(call);
        return;
    }
    for (size_t i = 1; i < call->args.count; i += 2) {
        plan_add_value(plan, OP__KIND__PUT, call->args.at[i], call->args.at[i + 1]);
    }
}

static void plan_msetnx(struct call *call, struct plan *plan)
{
    call->outcome = 1;
    for (size_t i = 1; i < call->args.count && call->outcome == 1; i += 2) {
        call->outcome = !preview_find(plan, call->args.at[i], NULL);
    }
    if (call->outcome == 1 || call->args.count % 2 == 0) {
        plan_mset(call, plan);
    }
}

static void plan_add_integer(struct call *call, struct plan *plan)
{
    bool downwards = call->command->variant == DOWNWARDS;
    int64_t step = 1;

    if (call->args.count > 2 && !call_read_integer(call, 2, &step)) {
        return;
    }
    if (downwards && step == INT64_MIN) {
        call_fail(call, "ERR decrement would overflow");
        return;
    }
    plan_add(plan, OP__KIND__ADD, call->args.at[1])->number = downwards ? -step : step;
}

static void plan_incrbyfloat(struct call *call, struct plan *plan)
{
    plan_add_value(plan, OP__KIND__ADD_FLOAT, call->args.at[1], call->args.at[2]);
}

static void answer_incrbyfloat(struct call *call, struct output *out)
{
    const Result *result = call->results[0];

    if (result->failure == FAILURE__REASON__NONE) {
        output_value(out, result);
    } else if (result->failure == FAILURE__REASON__OVERFLOW) {
        output_error(out, "ERR increment would produce NaN or Infinity");
    } else {
        output_error(out, "ERR value is not a valid float");
    }
}

/* clang-format off */
const struct command string_commands[] = {
    {"get", 2, COMMAND_READS, {1, 1, 1}, plan_each_key, answer_value_or_null,
     .summary = "Read a value", .variant = OP__KIND__GET},
    {"mget", -2, COMMAND_READS, {1, -1, 1}, plan_each_key, answer_mget,
     .summary = "Read several values at one instant", .variant = OP__KIND__GET},
    {"getdel", 2, COMMAND_UPDATES, {1, 1, 1}, plan_getdel, answer_value_or_null,
     .summary = "Read a value and delete its key"},
    {"getex", -2, COMMAND_UPDATES, {1, 1, 1}, plan_getex, answer_value_or_null,
     .summary = "Read a value and change its expiry"},
    {"getset", 3, COMMAND_UPDATES, {1, 1, 1}, plan_set, answer_set,
     .summary = "Write a value and read the old one", .variant = OP__FLAG__RETURN_OLD},
    {"set", -3, COMMAND_UPDATES, {1, 1, 1}, plan_set, answer_set,
     .summary = "Write a value"},
    {"setnx", 3, COMMAND_WRITES, {1, 1, 1}, plan_set, answer_setnx,
     .summary = "Write a value if the key is absent", .variant = OP__FLAG__IF_ABSENT},
    {"setex", 4, COMMAND_WRITES, {1, 1, 1}, plan_setex, answer_set,
     .summary = "Write a value that lasts some seconds", .variant = EXPIRY_IN_SECONDS},
    {"psetex", 4, COMMAND_WRITES, {1, 1, 1}, plan_setex, answer_set,
     .summary = "Write a value that lasts some milliseconds"},
    {"mset", -3, COMMAND_WRITES, {1, -1, 2}, plan_mset, answer_ok,
     .summary = "Write several values at one instant"},
    {"msetnx", -3, COMMAND_WRITES | COMMAND_ALONE | COMMAND_PREVIEWS, {1, -1, 2}, plan_msetnx,
     answer_outcome, .summary = "Write several values if all their keys are absent"},
    {"delifeq", 3, COMMAND_UPDATES, {1, 1, 1}, plan_delifeq, answer_whether_done,
     .summary = "Delete a key if it has this value"},
    {"incr", 2, COMMAND_UPDATES, {1, 1, 1}, plan_add_integer, answer_number,
     .summary = "Add one"},
    {"incrby", 3, COMMAND_UPDATES, {1, 1, 1}, plan_add_integer, answer_number,
     .summary = "Add an integer"},
    {"decr", 2, COMMAND_UPDATES, {1, 1, 1}, plan_add_integer, answer_number,
     .summary = "Subtract one", .variant = DOWNWARDS},
    {"decrby", 3, COMMAND_UPDATES, {1, 1, 1}, plan_add_integer, answer_number,
     .summary = "Subtract an integer", .variant = DOWNWARDS},
    {"incrbyfloat", 3, COMMAND_UPDATES, {1, 1, 1}, plan_incrbyfloat, answer_incrbyfloat,
     .summary = "Add a decimal number"},
    {0},
};
/* clang-format on */
