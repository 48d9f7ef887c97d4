/* BITFIELD: integers of any width at any bit of a string. */
#include <limits.h>

#include "command/table.h"
#include "types/number.h"
#include "types/string.h"

/* Any field, and any sum of one and a step, fits these. */
typedef __int128_t wide_int;
typedef __uint128_t wide_bits;

enum {
    WIDTH_MAX = 64,
    FIELD_MAX_BYTES = WIDTH_MAX / CHAR_BIT + 1,
    FIELD_WORK = 100,
};

enum action {
    ACTION_GET,
    ACTION_SET,
    ACTION_INCRBY,
};

enum overflow {
    OVERFLOW_WRAP,
    OVERFLOW_SATURATE,
    OVERFLOW_FAIL,
};

struct field {
    enum action action;
    enum overflow overflow;
    bool is_signed;
    unsigned width;
    uint64_t offset; /* in bits */
    int64_t number;
};

struct fields {
    struct field *at;
    size_t count;
    uint64_t written_end; /* in bytes; 0 if all only read */
};

static uint64_t end_of(const struct field *field)
{
    return (field->offset + field->width + CHAR_BIT - 1) / CHAR_BIT;
}

static bool read_type(struct call *call, size_t position, struct field *field)
{
    Bytes type = call->args.at[position];
    int64_t width = 0;

    field->is_signed = type.len > 0 && type.data[0] == 'i';
    if (type.len == 0 || (!field->is_signed && type.data[0] != 'u') ||
        !number_parse_integer(bytes_of(type.data + 1, type.len - 1), &width) || width < 1 ||
        width > (field->is_signed ? WIDTH_MAX : WIDTH_MAX - 1)) {
        return call_fail(call, "ERR Invalid bitfield type. Use something like i16 u8. Note that "
                               "u64 is not supported but i64 is.");
    }
    field->width = (unsigned)width;
    return true;
}

/* "#3" is the fourth field of this width. Reads may go as far as in Redis, like GETBIT. */
static bool read_offset(struct call *call, size_t position, struct field *field)
{
    Bytes text = call->args.at[position];
    bool counts_fields = text.len > 0 && text.data[0] == '#';
    uint64_t limit = field->action == ACTION_GET ? (uint64_t)UINT32_MAX + 1
                                                 : call->txn->source.value_max_bytes * CHAR_BIT;
    int64_t number = 0;

    if (number_parse_integer(counts_fields ? bytes_of(text.data + 1, text.len - 1) : text,
                             &number) &&
        (uint64_t)number < limit) {
        field->offset = (uint64_t)number * (counts_fields ? field->width : 1);
        if (field->offset < limit) {
            return true;
        }
    }
    return call_fail(call, "ERR bit offset is not an integer or out of range");
}

static bool read_overflow(struct call *call, size_t position, enum overflow *out)
{
    Bytes word = call->args.at[position];

    if (arg_is(word, "wrap")) {
        *out = OVERFLOW_WRAP;
    } else if (arg_is(word, "sat")) {
        *out = OVERFLOW_SATURATE;
    } else if (arg_is(word, "fail")) {
        *out = OVERFLOW_FAIL;
    } else {
        return call_fail(call, "ERR Invalid OVERFLOW type specified");
    }
    return true;
}

/* Reads the operation at `*position`, and steps past it. */
static bool read_field(struct call *call, size_t *position, struct field *field)
{
    size_t at = *position;
    Bytes word = call->args.at[at];

    if (arg_is(word, "get")) {
        field->action = ACTION_GET;
    } else if (arg_is(word, "set")) {
        field->action = ACTION_SET;
    } else if (arg_is(word, "incrby")) {
        field->action = ACTION_INCRBY;
    } else {
        return call_fail(call, ERROR_SYNTAX);
    }

    *position += field->action == ACTION_GET ? 3 : 4;
    if (*position > call->args.count) {
        return call_fail(call, ERROR_SYNTAX);
    }
    return read_type(call, at + 1, field) && read_offset(call, at + 2, field) &&
           (field->action == ACTION_GET || call_read_integer(call, at + 3, &field->number));
}

static bool read_fields(struct call *call, struct fields *out)
{
    struct field field = {0};

    for (size_t i = 2; i < call->args.count && call->error == NULL;) {
        if (arg_is(call->args.at[i], "overflow") && i + 1 < call->args.count) {
            read_overflow(call, i + 1, &field.overflow);
            i += 2;
        } else if (read_field(call, &i, &field)) {
            ARENA_APPEND(call->arena, out->at, out->count, field);
            if (field.action != ACTION_GET) {
                out->written_end = max_u64(out->written_end, end_of(&field));
            }
        }
    }
    return call->error == NULL;
}

static wide_int lowest_of(const struct field *field)
{
    return field->is_signed ? -((wide_int)1 << (field->width - 1)) : 0;
}

static wide_bits mask_of(const struct field *field)
{
    return ((wide_bits)1 << field->width) - 1;
}

/* The number in the field's range whose lowest bits are these. */
static wide_int wrap(const struct field *field, wide_bits bits)
{
    return (wide_int)((bits - (wide_bits)lowest_of(field)) & mask_of(field)) + lowest_of(field);
}

/* Works out what the field is to hold. False if it overflows and must then stay as it is. */
static bool next_value(const struct field *field, wide_int old, wide_int *out)
{
    wide_int wanted = field->action == ACTION_INCRBY ? old + field->number : field->number;

    /* As in Redis, SET takes a negative number for a very large unsigned one. */
    if (field->action == ACTION_SET && !field->is_signed) {
        wanted = (uint64_t)field->number;
    }

    *out = wrap(field, (wide_bits)wanted);
    if (*out != wanted && field->overflow == OVERFLOW_SATURATE) {
        *out = lowest_of(field) + (wanted > *out ? (wide_int)mask_of(field) : 0);
    }
    return *out == wanted || field->overflow != OVERFLOW_FAIL;
}

static void run_field(struct kv_txn *txn, struct kv_key *key, const struct field *field,
                      struct reply *reply)
{
    uint8_t bytes[FIELD_MAX_BYTES];
    uint64_t start = field->offset / CHAR_BIT;
    size_t size_bytes = end_of(field) - start;
    uint64_t shift = end_of(field) * CHAR_BIT - field->offset - field->width;
    wide_bits window = 0;

    string_read(txn, key, start, bytes, size_bytes);
    for (size_t i = 0; i < size_bytes; i++) {
        window = window << CHAR_BIT | bytes[i];
    }

    wide_int old = wrap(field, window >> shift);
    wide_int new = old;
    if (field->action != ACTION_GET && !next_value(field, old, &new)) {
        reply_null(reply);
        return;
    }
    reply_integer(reply, (int64_t)(field->action == ACTION_INCRBY ? new : old));

    if (new != old) {
        window ^= ((wide_bits)(new ^ old) & mask_of(field)) << shift;
        for (size_t i = size_bytes; i-- > 0; window >>= CHAR_BIT) {
            bytes[i] = (uint8_t)window;
        }
        string_set_range(txn, key, start, bytes_of(bytes, size_bytes));
    }
}

/* BITFIELD key [GET type offset | SET type offset value | INCRBY type offset step |
 *               OVERFLOW WRAP|SAT|FAIL]... */
static void run_bitfield(struct call *call, struct reply *reply)
{
    struct fields fields = {0};

    if (!kv_charge(call->txn, COST_WORK, call->args.count * FIELD_WORK) ||
        !read_fields(call, &fields)) {
        return;
    }
    if (fields.written_end > 0 && !(call->command->flags & COMMAND_WRITES)) {
        call_fail(call, "ERR BITFIELD_RO only supports the GET subcommand");
        return;
    }

    /* The string grows to hold each field that may be written, whether or not it then is. */
    struct kv_key *key = call_open_as(call, 1, KEY_TYPE__STRING, NEED_PARTS);
    if (key == NULL || (fields.written_end > key->record.value.len &&
                        !call_check(call, string_set_range(call->txn, key, fields.written_end - 1,
                                                           bytes_of(&(uint8_t){0}, 1))))) {
        return;
    }

    reply_array(reply, fields.count);
    for (size_t i = 0; i < fields.count && kv_is_sound(call->txn); i++) {
        run_field(call->txn, key, &fields.at[i], reply);
    }
}

/* clang-format off */
const struct command bitfield_commands[] = {
    {"bitfield", -2, COMMAND_UPDATES, {1, 1, 1}, run_bitfield,
     .summary = "Read, write and add to integers of any width in a value"},
    {"bitfield_ro", -2, COMMAND_READS, {1, 1, 1}, run_bitfield,
     .summary = "Read integers of any width in a value"},
    {0},
};
/* clang-format on */
