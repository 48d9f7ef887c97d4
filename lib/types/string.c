/* Strings. */
#include "types/string.h"

#include <limits.h>
#include <math.h>

#include "base/checksum.h"
#include "types/number.h"

enum {
    HIGHEST_BIT = 0x80
};

/* From `start` up to, but without, `end`. */
struct span {
    uint64_t start;
    uint64_t end;
};

bool string_equals(const struct kv_key *key, Bytes value)
{
    return key->present && bytes_equal(key->record.value, value);
}

Failure__Reason string_set(struct kv_txn *txn, struct kv_key *key, Bytes value, int64_t expiry_ms)
{
    if (value.len > txn->source.value_max_bytes) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }
    kv_put(txn, key, value, checksum_of(value), expiry_ms);
    return FAILURE__REASON__NONE;
}

Failure__Reason string_sum(const struct kv_key *key, int64_t step, int64_t *sum)
{
    *sum = 0;
    if (key->present && !number_parse_integer(key->record.value, sum)) {
        return FAILURE__REASON__NOT_A_NUMBER;
    }
    return __builtin_add_overflow(*sum, step, sum) ? FAILURE__REASON__OVERFLOW
                                                   : FAILURE__REASON__NONE;
}

static void set_number(struct kv_txn *txn, struct kv_key *key, Bytes text)
{
    kv_put(txn, key, arena_copy_bytes(txn->arena, text), checksum_of(text), key->record.expiry_ms);
}

void string_set_integer(struct kv_txn *txn, struct kv_key *key, int64_t number)
{
    uint8_t room[INTEGER_TEXT_BYTES];

    set_number(txn, key, number_format_integer(number, room));
}

Failure__Reason string_add_float(struct kv_txn *txn, struct kv_key *key, Bytes step)
{
    long double number = 0;
    long double increment = 0;
    char room[FLOAT_TEXT_BYTES];

    if ((key->present && !number_parse_float(key->record.value, &number)) ||
        !number_parse_float(step, &increment)) {
        return FAILURE__REASON__NOT_A_NUMBER;
    }
    number += increment;
    if (!isfinite(number)) {
        return FAILURE__REASON__OVERFLOW;
    }

    set_number(txn, key, number_format_float(number, room));
    return FAILURE__REASON__NONE;
}

static Failure__Reason write_at(struct kv_txn *txn, struct kv_key *key, uint64_t offset,
                                Bytes bytes)
{
    size_t max_bytes = txn->source.value_max_bytes;

    if (bytes.len > max_bytes || offset > max_bytes - bytes.len) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }

    uint8_t *value = kv_edit(txn, key, offset + bytes.len);
    if (value != NULL) {
        bytes_write(value + offset, bytes);
    }
    return FAILURE__REASON__NONE;
}

Failure__Reason string_append(struct kv_txn *txn, struct kv_key *key, Bytes bytes)
{
    return write_at(txn, key, key->record.value.len, bytes);
}

Failure__Reason string_set_range(struct kv_txn *txn, struct kv_key *key, uint64_t offset,
                                 Bytes bytes)
{
    return bytes.len > 0 ? write_at(txn, key, offset, bytes) : FAILURE__REASON__NONE;
}

void string_read(struct kv_txn *txn, struct kv_key *key, uint64_t offset, uint8_t *out,
                 size_t length)
{
    Bytes value = key->record.value;

    memset(out, 0, length);
    if (offset < value.len && kv_is_sound(txn)) {
        memcpy(out, value.data + offset, min_u64(length, value.len - offset));
    }
}

static int64_t position_in(int64_t position, int64_t length)
{
    if (position >= 0) {
        return position;
    }
    return position + length > 0 ? position + length : 0;
}

/* The range within something of this length. As in Redis, a position from before the start means
 * the start, even for the range's last element. */
static struct span span_of(struct string_range range, uint64_t length)
{
    uint64_t start = (uint64_t)position_in(range.first, (int64_t)length);
    int64_t last = position_in(range.has_last ? range.last : -1, (int64_t)length);
    uint64_t end = min_u64((uint64_t)last + 1, length);

    return start < end ? (struct span){start, end} : (struct span){0, 0};
}

static bool is_backwards(struct string_range range)
{
    return range.has_last && range.first < 0 && range.first > range.last;
}

Bytes string_get_range(const struct kv_key *key, struct string_range range)
{
    struct span span = span_of(range, key->record.value.len);

    if (is_backwards(range) || span.start == span.end) {
        return bytes_of(NULL, 0);
    }
    return bytes_of(key->record.value.data + span.start, span.end - span.start);
}

/* The same in bits. Empty if the transaction cannot afford to look at them. */
static struct span bit_span_of(struct kv_txn *txn, struct string_range range, Bytes value)
{
    uint64_t unit_bits = range.in_bits ? 1 : CHAR_BIT;
    struct span span = span_of(range, value.len * CHAR_BIT / unit_bits);

    span.start *= unit_bits;
    span.end *= unit_bits;
    return kv_charge(txn, COST_WORK, (span.end - span.start) / CHAR_BIT) ? span
                                                                         : (struct span){0, 0};
}

static uint8_t bit_mask(uint64_t offset)
{
    return (uint8_t)(HIGHEST_BIT >> offset % CHAR_BIT);
}

bool string_get_bit(const struct kv_key *key, uint64_t offset)
{
    Bytes value = key->record.value;

    return offset / CHAR_BIT < value.len && (value.data[offset / CHAR_BIT] & bit_mask(offset));
}

Failure__Reason string_set_bit(struct kv_txn *txn, struct kv_key *key, uint64_t offset, bool one)
{
    uint64_t byte = offset / CHAR_BIT;
    bool flips = string_get_bit(key, offset) != one;

    if (byte >= txn->source.value_max_bytes) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }

    if (flips || byte >= key->record.value.len) {
        uint8_t *value = kv_edit(txn, key, byte + 1);
        if (value != NULL && flips) {
            value[byte] ^= bit_mask(offset);
        }
    }
    return FAILURE__REASON__NONE;
}

/* Reads the 64 bits from `offset` on, if they start a byte and lie within the span. */
static bool word_at(Bytes value, uint64_t offset, struct span span, uint64_t *word)
{
    if (offset % CHAR_BIT != 0 || span.end - offset < sizeof(*word) * CHAR_BIT) {
        return false;
    }
    memcpy(word, value.data + offset / CHAR_BIT, sizeof(*word));
    return true;
}

int64_t string_count_bits(struct kv_txn *txn, const struct kv_key *key, struct string_range range)
{
    if (is_backwards(range)) {
        return 0;
    }

    struct span span = bit_span_of(txn, range, key->record.value);
    uint64_t word = 0;
    int64_t count = 0;
    for (uint64_t offset = span.start; offset < span.end;) {
        if (word_at(key->record.value, offset, span, &word)) {
            count += __builtin_popcountll(word);
            offset += sizeof(word) * CHAR_BIT;
        } else {
            count += string_get_bit(key, offset);
            offset++;
        }
    }
    return count;
}

int64_t string_find_bit(struct kv_txn *txn, const struct kv_key *key, struct string_range range,
                        bool one)
{
    if (!key->present) {
        return one ? -1 : 0;
    }

    struct span span = bit_span_of(txn, range, key->record.value);
    uint64_t offset = span.start;
    uint64_t word = 0;
    while (offset < span.end && string_get_bit(key, offset) != one) {
        bool uniform =
            word_at(key->record.value, offset, span, &word) && word == (one ? 0 : UINT64_MAX);
        offset += uniform ? sizeof(word) * CHAR_BIT : 1;
    }

    bool in_padding = !one && !range.has_last && span.start < span.end;
    return offset < span.end || in_padding ? (int64_t)offset : -1;
}
