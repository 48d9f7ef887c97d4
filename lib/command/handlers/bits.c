/* The commands on the bits of a value. */
#include <limits.h>

#include "command/table.h"
#include "types/number.h"
#include "types/string.h"

static bool read_offset(struct call *call, uint64_t limit, uint64_t *out)
{
    int64_t offset = 0;

    if (!number_parse_integer(call->args.at[2], &offset) || (uint64_t)offset >= limit) {
        return call_fail(call, "ERR bit offset is not an integer or out of range");
    }
    *out = (uint64_t)offset;
    return true;
}

static void run_getbit(struct call *call, struct reply *reply)
{
    uint64_t offset = 0;

    /* Redis's own limit: there is no harm in reading zeros past ours. */
    if (!read_offset(call, (uint64_t)UINT32_MAX + 1, &offset)) {
        return;
    }

    const struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key != NULL) {
        reply_integer(reply, string_get_bit(call->txn, key, offset));
    }
}

static void run_setbit(struct call *call, struct reply *reply)
{
    bool one = arg_is(call->args.at[3], "1");
    uint64_t offset = 0;

    if (!read_offset(call, call->txn->source.value_max_bytes * CHAR_BIT, &offset)) {
        return;
    }
    if (!one && !arg_is(call->args.at[3], "0")) {
        call_fail(call, "ERR bit is not an integer or out of range");
        return;
    }

    struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key != NULL) {
        reply_integer(reply, string_get_bit(call->txn, key, offset));
        call_check(call, string_set_bit(call->txn, key, offset, one));
    }
}

static bool read_unit(struct call *call, size_t position, struct string_range *range)
{
    if (position >= call->args.count || arg_is(call->args.at[position], "byte")) {
        return true;
    }
    range->in_bits = true;
    return arg_is(call->args.at[position], "bit") || call_fail(call, ERROR_SYNTAX);
}

static bool read_last(struct call *call, size_t position, struct string_range *range)
{
    range->has_last = position < call->args.count;
    return !range->has_last || call_read_integer(call, position, &range->last);
}

static bool read_count_range(struct call *call, struct string_range *range)
{
    size_t count = call->args.count;

    if (count == 3 || count > 5) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (count == 2) {
        return true;
    }

    /* Redis has answered 0 for a range that runs backwards before it comes to the unit. */
    return call_read_integer(call, 2, &range->first) && read_last(call, 3, range) &&
           ((range->first < 0 && range->first > range->last) || read_unit(call, 4, range));
}

/* BITCOUNT key [start end [BYTE|BIT]] */
static void run_bitcount(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    struct string_range range = {0};

    if (key != NULL && (!key->present || read_count_range(call, &range))) {
        reply_integer(reply, string_count_bits(call->txn, key, range));
    }
}

static bool read_find_range(struct call *call, struct string_range *range)
{
    if (call->args.count > 6) {
        return call_fail(call, ERROR_SYNTAX);
    }
    return call->args.count == 3 || (call_read_integer(call, 3, &range->first) &&
                                     read_unit(call, 5, range) && read_last(call, 4, range));
}

/* BITPOS key bit [start [end [BYTE|BIT]]] */
static void run_bitpos(struct call *call, struct reply *reply)
{
    struct string_range range = {0};
    int64_t bit = 0;

    if (!call_read_integer(call, 2, &bit)) {
        return;
    }
    if (bit != 0 && bit != 1) {
        call_fail(call, "ERR The bit argument must be 1 or 0.");
        return;
    }

    const struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key != NULL && (!key->present || read_find_range(call, &range))) {
        reply_integer(reply, string_find_bit(call->txn, key, range, bit == 1));
    }
}

enum bit_operation {
    BITS_AND,
    BITS_OR,
    BITS_XOR,
    BITS_NOT,
};

static bool read_operation(struct call *call, enum bit_operation *out)
{
    static const char *const names[] = {"and", "or", "xor", "not"};

    for (*out = BITS_AND; *out <= BITS_NOT; (*out)++) {
        if (arg_is(call->args.at[1], names[*out])) {
            return *out != BITS_NOT || call->args.count == 4 ||
                   call_fail(call, "ERR BITOP NOT must be called with a single source key.");
        }
    }
    return call_fail(call, ERROR_SYNTAX);
}

/* `result` has room for whole words. */
static void combine(enum bit_operation operation, uint64_t *result, Bytes source)
{
    for (size_t at = 0; at < source.len; at += sizeof(*result), result++) {
        uint64_t word = 0;

        if (source.len - at >= sizeof(word)) {
            memcpy(&word, source.data + at, sizeof(word));
        } else {
            memcpy(&word, source.data + at, source.len - at);
        }
        *result = operation == BITS_AND  ? *result & word
                  : operation == BITS_OR ? *result | word
                                         : *result ^ word;
    }
}

/* BITOP AND|OR|XOR|NOT target source... */
static void run_bitop(struct call *call, struct reply *reply)
{
    enum bit_operation operation = BITS_AND;
    size_t shortest = SIZE_MAX;
    size_t longest = 0;

    if (!read_operation(call, &operation)) {
        return;
    }
    for (size_t i = 3; i < call->args.count; i++) {
        const struct kv_key *source = call_open_string(call, i);

        if (source == NULL) {
            return;
        }
        shortest = min_u64(shortest, source->record.value.len);
        longest = max_u64(longest, source->record.value.len);
        kv_charge(call->txn, COST_WORK, source->record.value.len);
    }
    if (!kv_is_sound(call->txn)) {
        return;
    }

    /* A short source counts as padded with zeros, and NOT is XOR with ones. */
    uint64_t *result = arena_zeroed(call->arena, longest / sizeof(*result) + 1, sizeof(*result));
    if (operation == BITS_AND || operation == BITS_NOT) {
        memset(result, UINT8_MAX, shortest);
    }
    for (size_t i = 3; i < call->args.count; i++) {
        combine(operation, result, call_open(call, i, NEED_VERIFIED)->record.value);
    }

    struct kv_key *target = call_open(call, 2, NEED_LENGTH);
    if (longest > 0) {
        call_check(call, string_set(call->txn, target, bytes_of(result, longest), 0));
    } else {
        kv_delete(call->txn, target);
    }
    reply_integer(reply, (int64_t)longest);
}

/* clang-format off */
const struct command bit_commands[] = {
    {"getbit", 3, COMMAND_READS, {1, 1, 1}, run_getbit, .summary = "Read one bit"},
    {"setbit", 4, COMMAND_UPDATES, {1, 1, 1}, run_setbit, .summary = "Write one bit"},
    {"bitcount", -2, COMMAND_READS, {1, 1, 1}, run_bitcount,
     .summary = "Count the bits that are set"},
    {"bitpos", -3, COMMAND_READS, {1, 1, 1}, run_bitpos,
     .summary = "Find the first bit that is set, or clear"},
    {"bitop", -4, COMMAND_UPDATES, {2, -1, 1}, run_bitop,
     .summary = "Combine values bit by bit, and store the result"},
    {0},
};
/* clang-format on */
