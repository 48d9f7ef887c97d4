/* The operations that read, replace or test a key's value as a whole. */
#include <math.h>

#include "base/checksum.h"
#include "command/operations.h"
#include "types/number.h"

static Failure__Reason require(bool condition)
{
    return condition ? FAILURE__REASON__NONE : FAILURE__REASON__CONDITION;
}

static bool has_value(const struct draft_key *key, Bytes value)
{
    return key->present && bytes_equal(key->record.value, value);
}

/* The operation's expiry counted from 1970. One from before then becomes 1, since 0 means none. */
static int64_t expiry_of(const struct draft *draft, const Op *op)
{
    int64_t base_ms = op->flags & OP__FLAG__EXPIRY_ABSOLUTE ? 0 : draft->source->now_ms;
    int64_t expiry_ms = 0;

    if (op->expiry_ms == 0) {
        return 0;
    }
    if (__builtin_add_overflow(base_ms, op->expiry_ms, &expiry_ms)) {
        return op->expiry_ms > 0 ? INT64_MAX : 1;
    }
    return expiry_ms > 0 ? expiry_ms : 1;
}

static void return_old(struct draft *draft, const struct draft_key *key, const Op *op,
                       Result *result)
{
    if (op->flags & OP__FLAG__RETURN_OLD) {
        result->value = draft_read(draft, key, &result->checksum);
    }
}

static bool value_conditions_hold(const struct draft_key *key, const Op *op)
{
    if (op->flags & (key->present ? OP__FLAG__IF_ABSENT : OP__FLAG__IF_PRESENT)) {
        return false;
    }
    return !(op->flags & OP__FLAG__IF_EQUAL) || has_value(key, op->expected);
}

static bool expiry_conditions_hold(const Op *op, int64_t old_ms, int64_t new_ms)
{
    uint64_t old_end = old_ms != 0 ? (uint64_t)old_ms : NEVER;
    uint64_t new_end = new_ms != 0 ? (uint64_t)new_ms : NEVER;

    if (op->flags & (old_ms != 0 ? OP__FLAG__IF_NOT_EXPIRING : OP__FLAG__IF_EXPIRING)) {
        return false;
    }
    return (!(op->flags & OP__FLAG__IF_LATER) || new_end > old_end) &&
           (!(op->flags & OP__FLAG__IF_SOONER) || new_end < old_end);
}

Failure__Reason run_get(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    (void)op;
    result->value = draft_read(draft, key, &result->checksum);
    result->version = key->record.version;
    result->expiry_ms = key->record.expiry_ms;
    return FAILURE__REASON__NONE;
}

Failure__Reason run_inspect(struct draft *draft, struct draft_key *key, const Op *op,
                            Result *result)
{
    if (!(op->flags & OP__FLAG__TIME_LEFT)) {
        result->number = (int64_t)key->record.value.len;
    } else if (key->record.expiry_ms != 0) {
        result->number = key->record.expiry_ms - draft->source->now_ms;
    }
    result->version = key->record.version;
    result->expiry_ms = key->record.expiry_ms;
    return FAILURE__REASON__NONE;
}

Failure__Reason run_put(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    return_old(draft, key, op, result);
    if (!value_conditions_hold(key, op)) {
        return FAILURE__REASON__CONDITION;
    }

    bool keep_expiry = op->flags & OP__FLAG__KEEP_EXPIRY;
    draft_put(draft, key, op->value, op->checksum,
              keep_expiry ? key->record.expiry_ms : expiry_of(draft, op));
    return FAILURE__REASON__NONE;
}

Failure__Reason run_del(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    return_old(draft, key, op, result);
    if (!value_conditions_hold(key, op)) {
        return FAILURE__REASON__CONDITION;
    }

    if (key->present) {
        draft_delete(draft, key);
    }
    return FAILURE__REASON__NONE;
}

Failure__Reason run_expire(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    int64_t expiry_ms = expiry_of(draft, op);

    if (!key->present) {
        return FAILURE__REASON__NONE;
    }
    return_old(draft, key, op, result);
    if (!expiry_conditions_hold(op, key->record.expiry_ms, expiry_ms)) {
        return FAILURE__REASON__CONDITION;
    }

    if (expiry_ms != 0 || key->record.expiry_ms != 0) {
        draft_set_expiry(draft, key, expiry_ms);
    }
    return FAILURE__REASON__NONE;
}

static void put_number(struct draft *draft, struct draft_key *key, Bytes text)
{
    draft_put(draft, key, arena_copy_bytes(draft->arena, text), checksum_of(text),
              key->record.expiry_ms);
}

Failure__Reason run_add(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    int64_t number = 0;
    uint8_t room[INTEGER_TEXT_BYTES];

    if (key->present && !number_parse_integer(key->record.value, &number)) {
        return FAILURE__REASON__NOT_A_NUMBER;
    }
    if (__builtin_add_overflow(number, op->number, &number)) {
        return FAILURE__REASON__OVERFLOW;
    }
    if ((op->flags & OP__FLAG__HAS_MIN) && number < op->min) {
        return FAILURE__REASON__BELOW_MIN;
    }
    if ((op->flags & OP__FLAG__HAS_MAX) && number > op->max) {
        return FAILURE__REASON__ABOVE_MAX;
    }

    put_number(draft, key, number_format_integer(number, room));
    result->number = number;
    return FAILURE__REASON__NONE;
}

Failure__Reason run_add_float(struct draft *draft, struct draft_key *key, const Op *op,
                              Result *result)
{
    long double number = 0;
    long double increment = 0;
    char room[FLOAT_TEXT_BYTES];

    if ((key->present && !number_parse_float(key->record.value, &number)) ||
        !number_parse_float(op->value, &increment)) {
        return FAILURE__REASON__NOT_A_NUMBER;
    }
    number += increment;
    if (!isfinite(number)) {
        return FAILURE__REASON__OVERFLOW;
    }

    put_number(draft, key, number_format_float(number, room));
    result->value = draft_read(draft, key, &result->checksum);
    return FAILURE__REASON__NONE;
}

Failure__Reason run_check_value(struct draft *draft, struct draft_key *key, const Op *op,
                                Result *result)
{
    (void)draft;
    (void)result;
    return require(has_value(key, op->value));
}

Failure__Reason run_check_version(struct draft *draft, struct draft_key *key, const Op *op,
                                  Result *result)
{
    (void)draft;
    (void)result;
    return require(key->record.version == op->version);
}

Failure__Reason run_check_presence(struct draft *draft, struct draft_key *key, const Op *op,
                                   Result *result)
{
    (void)draft;
    (void)result;
    return require(key->present == (op->kind == OP__KIND__CHECK_EXISTS));
}

Failure__Reason run_check_unchanged(struct draft *draft, struct draft_key *key, const Op *op,
                                    Result *result)
{
    const struct kv_source *source = draft->source;

    (void)result;
    if (key->written || draft->cleared) {
        return FAILURE__REASON__CONDITION;
    }
    if (key->stored) {
        return require(key->present && key->record.version <= op->version);
    }
    return require(!source->deleted_since(source->context, op->key, op->version));
}
