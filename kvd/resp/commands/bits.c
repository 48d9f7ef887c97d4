/* The commands on the bits of a value. */
#include <limits.h>

#include "kvd/resp/command_table.h"
#include "types/number.h"

static bool read_offset(struct call *call, uint64_t limit, int64_t *out)
{
    return (number_parse_integer(call->args.at[2], out) && (uint64_t)*out < limit) ||
           call_fail(call, "ERR bit offset is not an integer or out of range");
}

static void plan_getbit(struct call *call, struct plan *plan)
{
    int64_t offset = 0;

    /* Redis's own limit: there is no harm in reading zeros past ours. */
    if (read_offset(call, (uint64_t)UINT32_MAX + 1, &offset)) {
        plan_add(plan, OP__KIND__GET_BIT, call->args.at[1])->number = offset;
    }
}

static void plan_setbit(struct call *call, struct plan *plan)
{
    bool one = arg_is(call->args.at[3], "1");
    int64_t offset = 0;

    if (!read_offset(call, VALUE_MAX_BYTES * CHAR_BIT, &offset)) {
        return;
    }
    if (!one && !arg_is(call->args.at[3], "0")) {
        call_fail(call, "ERR bit is not an integer or out of range");
        return;
    }

    Op *op = plan_add(plan, OP__KIND__SET_BIT, call->args.at[1]);
    op->number = offset;
    op->flags |= one ? OP__FLAG__BIT_ONE : OP__FLAG__NONE;
}

static bool read_unit(struct call *call, size_t position, Op *op)
{
    if (position >= call->args.count || arg_is(call->args.at[position], "byte")) {
        return true;
    }
    op->flags |= OP__FLAG__IN_BITS;
    return arg_is(call->args.at[position], "bit") || call_fail(call, ERROR_SYNTAX);
}

static bool read_end(struct call *call, size_t position, Op *op)
{
    if (position >= call->args.count) {
        return true;
    }
    op->flags |= OP__FLAG__HAS_MAX;
    return call_read_integer(call, position, &op->max);
}

/* BITCOUNT key [start end [BYTE|BIT]] */
static void plan_bitcount(struct call *call, struct plan *plan)
{
    Op *op = plan_add(plan, OP__KIND__COUNT_BITS, call->args.at[1]);
    size_t count = call->args.count;

    if (count == 3 || count > 5) {
        call_fail(call, ERROR_SYNTAX);
    } else if (count > 2 && call_read_integer(call, 2, &op->min) && read_end(call, 3, op)) {
        /* Redis has answered 0 for such a range before it comes to the unit. */
        if (op->min >= 0 || op->min <= op->max) {
            read_unit(call, 4, op);
        }
    }
    call_defer_error(call);
}

/* BITPOS key bit [start [end [BYTE|BIT]]] */
static void plan_bitpos(struct call *call, struct plan *plan)
{
    size_t count = call->args.count;
    int64_t bit = 0;

    if (!call_read_integer(call, 2, &bit)) {
        return;
    }
    if (bit != 0 && bit != 1) {
        call_fail(call, "ERR The bit argument must be 1 or 0.");
        return;
    }

    Op *op = plan_add(plan, OP__KIND__FIND_BIT, call->args.at[1]);
    op->flags |= bit == 1 ? OP__FLAG__BIT_ONE : OP__FLAG__NONE;
    if (count > 6) {
        call_fail(call, ERROR_SYNTAX);
    } else if (count > 3 && call_read_integer(call, 3, &op->min) && read_unit(call, 5, op)) {
        read_end(call, 4, op);
    }
    call_defer_error(call);
}

/* clang-format off */
const struct command bit_commands[] = {
    {"getbit", 3, COMMAND_READS, {1, 1, 1}, plan_getbit, answer_number,
     .summary = "Read one bit"},
    {"setbit", 4, COMMAND_UPDATES, {1, 1, 1}, plan_setbit, answer_number,
     .summary = "Write one bit"},
    {"bitcount", -2, COMMAND_READS, {1, 1, 1}, plan_bitcount, answer_number,
     .summary = "Count the bits that are set"},
    {"bitpos", -3, COMMAND_READS, {1, 1, 1}, plan_bitpos, answer_number,
     .summary = "Find the first bit that is set, or clear"},
    {0},
};
/* clang-format on */
