/* The commands that test, delete, move and copy keys. */
#include "kvd/resp/command_table.h"
#include "kvd/resp/preview.h"

enum {
    MOVES_VALUE = COMMAND_UPDATES | COMMAND_ALONE | COMMAND_PREVIEWS | COMMAND_COPIES_VALUE,
    MAY_REPLACE = 1,
    NO_SOURCE = -1, /* an outcome, besides 0 and 1 */
};

static void answer_type(struct call *call, struct output *out)
{
    output_status(out, call->results[0]->found ? "string" : "none");
}

static void plan_transfer(struct call *call, struct plan *plan, bool may_replace)
{
    Bytes source = call->args.at[1];
    Bytes target = call->args.at[2];
    struct record record;

    if (!preview_find(plan, source, NULL)) {
        call->outcome = NO_SOURCE;
        return;
    }

    call->outcome = !bytes_equal(source, target) &&
                    (may_replace || !preview_find(plan, target, NULL)) &&
                    preview_find(plan, source, &record);
    if (call->outcome == 1) {
        Op *op = plan_add_value(plan, OP__KIND__PUT, target, record.value);
        op->flags |= OP__FLAG__EXPIRY_ABSOLUTE;
        op->expiry_ms = record.expiry_ms;
    }
}

static void plan_rename(struct call *call, struct plan *plan)
{
    plan_transfer(call, plan, call->command->variant == MAY_REPLACE);
    if (call->outcome == 1) {
        plan_add(plan, OP__KIND__DEL, call->args.at[1]);
    }
}

static void answer_rename(struct call *call, struct output *out)
{
    if (call->outcome == NO_SOURCE) {
        output_error(out, "ERR no such key");
    } else if (call->command->variant == MAY_REPLACE) {
        output_status(out, "OK");
    } else {
        output_integer(out, call->outcome);
    }
}

static void plan_copy(struct call *call, struct plan *plan)
{
    bool may_replace = false;

    for (size_t i = 3; i < call->args.count; i++) {
        if (arg_is(call->args.at[i], "replace")) {
            may_replace = true;
        } else if (!arg_is(call->args.at[i], "db") || i + 1 == call->args.count) {
            call_fail(call, ERROR_SYNTAX);
            return;
        } else if (!call_read_database(call, ++i)) {
            return;
        }
    }
    if (bytes_equal(call->args.at[1], call->args.at[2])) {
        call_fail(call, "ERR source and destination objects are the same");
        return;
    }

    plan_transfer(call, plan, may_replace);
    call->outcome = call->outcome == 1;
}

/* clang-format off */
const struct command key_commands[] = {
    {"del", -2, COMMAND_WRITES, {1, -1, 1}, plan_each_key, answer_count_found,
     .summary = "Delete keys", .variant = OP__KIND__DEL},
    {"unlink", -2, COMMAND_WRITES, {1, -1, 1}, plan_each_key, answer_count_found,
     .summary = "The same as DEL", .variant = OP__KIND__DEL},
    {"exists", -2, COMMAND_READS, {1, -1, 1}, plan_each_key, answer_count_found,
     .summary = "Count the keys that exist", .variant = OP__KIND__INSPECT},
    {"touch", -2, COMMAND_READS, {1, -1, 1}, plan_each_key, answer_count_found,
     .summary = "The same as EXISTS", .variant = OP__KIND__INSPECT},
    {"type", 2, COMMAND_READS, {1, 1, 1}, plan_each_key, answer_type,
     .summary = "The type of a key's value", .variant = OP__KIND__INSPECT},
    {"rename", 3, MOVES_VALUE, {1, 2, 1}, plan_rename, answer_rename,
     .summary = "Move a value to another key", .variant = MAY_REPLACE},
    {"renamenx", 3, MOVES_VALUE, {1, 2, 1}, plan_rename, answer_rename,
     .summary = "Move a value to a key that is absent"},
    {"copy", -3, MOVES_VALUE, {1, 2, 1}, plan_copy, answer_outcome,
     .summary = "Copy a value to another key"},
    {0},
};
/* clang-format on */
