/* The model's commands on strings. */
#include <inttypes.h>
#include <limits.h>

#include "base/units.h"
#include "tests/sim/redis/model_commands.h"

static struct model_reply bulk_or_null(const struct model_value *value)
{
    return value != NULL && value->type == MODEL_STRING ? model_bulk(value->text) : model_null();
}

static void put_text(struct model_txn *txn, Bytes key, Bytes text)
{
    model_put(txn, key, (struct model_value){.text = text});
}

static void put_until(struct model_txn *txn, Bytes key, Bytes text, struct model_time expiry)
{
    model_put(txn, key, (struct model_value){.text = text, .expires = true, .expiry = expiry});
}

static struct model_reply run_get(struct model_txn *txn, struct model_args args)
{
    return bulk_or_null(model_get(txn, args.at[1]));
}

static struct model_reply run_set(struct model_txn *txn, struct model_args args)
{
    bool if_absent = model_find_option(args, 3, "NX") != 0;
    bool if_present = model_find_option(args, 3, "XX") != 0;
    bool gets = model_find_option(args, 3, "GET") != 0;
    bool keeps_expiry = model_find_option(args, 3, "KEEPTTL") != 0;
    size_t relative = model_find_option(args, 3, "PX");
    size_t absolute = model_find_option(args, 3, "PXAT");
    const struct model_value *old =
        if_absent || if_present || gets || keeps_expiry ? model_get(txn, args.at[1]) : NULL;

    if (gets && old != NULL && old->type != MODEL_STRING) {
        return model_wrong_type();
    }
    if (old != NULL ? if_absent : if_present) {
        return bulk_or_null(gets ? old : NULL);
    }
    if (relative != 0 || absolute != 0) {
        int64_t ms = model_integer_at(args, relative + absolute + 1);
        put_until(txn, args.at[1], args.at[2], model_expiry_at(txn, ms, relative != 0));
    } else {
        struct model_value value = keeps_expiry && old != NULL ? *old : (struct model_value){0};
        model_put(txn, args.at[1],
                  (struct model_value){
                      .text = args.at[2], .expires = value.expires, .expiry = value.expiry});
    }
    return gets ? bulk_or_null(old) : model_status("OK");
}

static struct model_reply run_getset(struct model_txn *txn, struct model_args args)
{
    struct model_reply old = run_get(txn, args);

    put_text(txn, args.at[1], args.at[2]);
    return old;
}

static struct model_reply run_getdel(struct model_txn *txn, struct model_args args)
{
    struct model_reply old = run_get(txn, args);

    model_delete(txn, args.at[1]);
    return old;
}

static struct model_reply run_mget(struct model_txn *txn, struct model_args args)
{
    struct model_reply values = {.type = MODEL_ARRAY};

    for (size_t i = 1; i < args.count; i++) {
        struct model_reply value = bulk_or_null(model_get(txn, args.at[i]));
        ARENA_APPEND(txn->arena, values.items, values.count, value);
    }
    return values;
}

static struct model_reply run_mset(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 1; i < args.count; i += 2) {
        put_text(txn, args.at[i], args.at[i + 1]);
    }
    return model_status("OK");
}

static struct model_reply run_msetnx(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 1; i < args.count; i += 2) {
        if (model_get(txn, args.at[i]) != NULL) {
            return model_integer(0);
        }
    }
    run_mset(txn, args);
    return model_integer(1);
}

static struct model_reply overwrite(struct model_txn *txn, Bytes key, struct model_value value,
                                    size_t offset, Bytes patch)
{
    size_t size = max_u64(value.text.len, offset + patch.len);

    if (size > txn->rules->value_max_bytes) {
        txn->met_value_limit = true;
        return (struct model_reply){.type = MODEL_LIMIT_ERROR};
    }

    uint8_t *text = arena_zeroed(txn->arena, size, 1);
    bytes_write(text, value.text);
    bytes_write(text + offset, patch);
    value.text = bytes_of(text, size);
    value.is_edited = true;
    model_put(txn, key, value);
    return model_integer((int64_t)size);
}

static struct model_reply run_append(struct model_txn *txn, struct model_args args)
{
    struct model_value value = model_get_or_empty(txn, args.at[1], MODEL_STRING);

    return overwrite(txn, args.at[1], value, value.text.len, args.at[2]);
}

static struct model_reply run_setrange(struct model_txn *txn, struct model_args args)
{
    return overwrite(txn, args.at[1], model_get_or_empty(txn, args.at[1], MODEL_STRING),
                     (size_t)model_integer_at(args, 2), args.at[3]);
}

static uint8_t byte_at(Bytes text, size_t offset)
{
    return offset < text.len ? text.data[offset] : 0;
}

/* Only with positions from the start. */
static struct model_reply run_getrange(struct model_txn *txn, struct model_args args)
{
    Bytes text = model_get_or_empty(txn, args.at[1], MODEL_STRING).text;
    size_t start = (size_t)model_integer_at(args, 2);
    size_t end = min_u64((size_t)model_integer_at(args, 3) + 1, text.len);

    return model_bulk(start < end ? bytes_of(text.data + start, end - start) : bytes_of_text(""));
}

static struct model_reply run_bitcount(struct model_txn *txn, struct model_args args)
{
    Bytes text = model_get_or_empty(txn, args.at[1], MODEL_STRING).text;
    int64_t count = 0;

    for (size_t i = 0; i < text.len; i++) {
        count += __builtin_popcount(text.data[i]);
    }
    return model_integer(count);
}

/* GETBIT and SETBIT. One that changes nothing is no write. */
static struct model_reply run_bit(struct model_txn *txn, struct model_args args)
{
    struct model_value value = model_get_or_empty(txn, args.at[1], MODEL_STRING);
    size_t offset = (size_t)model_integer_at(args, 2) / CHAR_BIT;
    int64_t shift = CHAR_BIT - 1 - model_integer_at(args, 2) % CHAR_BIT;
    uint8_t byte = byte_at(value.text, offset);
    int64_t old = byte >> shift & 1;

    if (args.count > 3 && (model_integer_at(args, 3) != old || offset >= value.text.len)) {
        byte ^= (uint8_t)((model_integer_at(args, 3) ^ old) << shift);
        overwrite(txn, args.at[1], value, offset, bytes_of(&byte, 1));
    }
    return model_integer(old);
}

/* Only as BITFIELD key INCRBY u16 offset step, at the start of a byte. */
static struct model_reply run_bitfield(struct model_txn *txn, struct model_args args)
{
    struct model_value value = model_get_or_empty(txn, args.at[1], MODEL_STRING);
    size_t offset = (size_t)model_integer_at(args, 4) / CHAR_BIT;
    uint16_t sum = (uint16_t)((byte_at(value.text, offset) << CHAR_BIT) +
                              byte_at(value.text, offset + 1) + model_integer_at(args, 5));
    uint8_t bytes[] = {(uint8_t)(sum >> CHAR_BIT), (uint8_t)sum};
    struct model_reply sums = {.type = MODEL_ARRAY};

    overwrite(txn, args.at[1], value, offset, bytes_of(bytes, sizeof(bytes)));
    ARENA_APPEND(txn->arena, sums.items, sums.count, model_integer(sum));
    return sums;
}

/* Only as BITOP XOR target a b. */
static struct model_reply run_bitop(struct model_txn *txn, struct model_args args)
{
    if (model_holds_other_type(txn, args.at[3], MODEL_STRING) ||
        model_holds_other_type(txn, args.at[4], MODEL_STRING)) {
        return model_wrong_type();
    }

    Bytes a = model_get_or_empty(txn, args.at[3], MODEL_STRING).text;
    Bytes b = model_get_or_empty(txn, args.at[4], MODEL_STRING).text;
    size_t size = max_u64(a.len, b.len);
    uint8_t *text = arena_zeroed(txn->arena, size + 1, 1);

    for (size_t i = 0; i < size; i++) {
        text[i] = byte_at(a, i) ^ byte_at(b, i);
    }
    if (size > 0) {
        put_text(txn, args.at[2], bytes_of(text, size));
    } else {
        model_delete(txn, args.at[2]);
    }
    return model_integer((int64_t)size);
}

static struct model_reply run_strlen(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)model_get_or_empty(txn, args.at[1], MODEL_STRING).text.len);
}

/* INCR and INCRBY. */
static struct model_reply run_incr(struct model_txn *txn, struct model_args args)
{
    struct model_value value = model_get_or_empty(txn, args.at[1], MODEL_STRING);
    int64_t number = 0;

    if (value.text.data != NULL && !model_parse_integer(value.text, &number)) {
        return model_error("ERR value is not an integer or out of range");
    }
    if (__builtin_add_overflow(number, args.count > 2 ? model_integer_at(args, 2) : 1, &number)) {
        return model_error("ERR increment or decrement would overflow");
    }
    value.text = bytes_of_text(arena_print(txn->arena, "%" PRId64, number));
    model_put(txn, args.at[1], value);
    return model_integer(number);
}

/* Only with LEN. `row[j]` is the answer for what was read of `a`, and the first j bytes of `b`. */
static struct model_reply run_lcs(struct model_txn *txn, struct model_args args)
{
    if (model_holds_other_type(txn, args.at[1], MODEL_STRING) ||
        model_holds_other_type(txn, args.at[2], MODEL_STRING)) {
        return model_error("ERR The specified keys must contain string values");
    }

    Bytes a = model_get_or_empty(txn, args.at[1], MODEL_STRING).text;
    Bytes b = model_get_or_empty(txn, args.at[2], MODEL_STRING).text;
    uint64_t *row = arena_zeroed(txn->arena, b.len + 1, sizeof(*row));

    for (size_t i = 0; i < a.len; i++) {
        uint64_t diagonal = 0;

        for (size_t j = 1; j <= b.len; j++) {
            uint64_t above = row[j];
            row[j] = a.data[i] == b.data[j - 1] ? diagonal + 1 : max_u64(above, row[j - 1]);
            diagonal = above;
        }
    }
    return model_integer((int64_t)row[b.len]);
}

const struct model_command model_string_commands[] = {
    {"GET", run_get, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SET", run_set, MODEL_WRITES, .keys = {1, 1, 1}},
    {"GETSET", run_getset, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"GETDEL", run_getdel, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"MGET", run_mget, 0, .keys = {1, -1, 1}},
    {"MSET", run_mset, MODEL_WRITES, .keys = {1, -1, 2}},
    {"MSETNX", run_msetnx, MODEL_WRITES, .keys = {1, -1, 2}},
    {"APPEND", run_append, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SETRANGE", run_setrange, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"GETRANGE", run_getrange, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"BITCOUNT", run_bitcount, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"GETBIT", run_bit, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SETBIT", run_bit, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"BITFIELD", run_bitfield, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"BITOP", run_bitop, MODEL_WRITES, .keys = {2, -1, 1}},
    {"STRLEN", run_strlen, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"INCR", run_incr, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"INCRBY", run_incr, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LCS", run_lcs, 0, .keys = {1, 2, 1}},
    {0},
};
