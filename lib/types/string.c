/* Strings. */
#include "types/string.h"

#include <limits.h>
#include <math.h>

#include "base/checksum.h"
#include "types/chunks.h"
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

    if (key->chunks != NULL) {
        chunks_write(txn, key, offset, bytes);
        return FAILURE__REASON__NONE;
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

/* Some of the bytes from `offset` on. Empty past the end, and on trouble. */
static Bytes part_at(struct kv_txn *txn, const struct kv_key *key, uint64_t offset)
{
    Bytes value = key->record.value;

    if (offset >= value.len || !kv_is_sound(txn)) {
        return (Bytes){0};
    }
    if (key->loaded) {
        return bytes_of(value.data + offset, value.len - offset);
    }

    Bytes part = chunks_read(txn, key, offset);
    return bytes_of(part.data, min_u64(part.len, value.len - offset));
}

void string_read(struct kv_txn *txn, const struct kv_key *key, uint64_t offset, uint8_t *out,
                 size_t length)
{
    size_t done = 0;

    for (Bytes part; done < length && (part = part_at(txn, key, offset + done)).len > 0;) {
        size_t count = min_u64(part.len, length - done);

        memcpy(out + done, part.data, count);
        done += count;
    }
    memset(out + done, 0, length - done);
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

Bytes string_get_range(struct kv_txn *txn, const struct kv_key *key, struct string_range range)
{
    struct span span = span_of(range, key->record.value.len);
    size_t length = span.end - span.start;

    if (is_backwards(range) || length == 0 || !kv_charge(txn, COST_WORK, length)) {
        return bytes_of(NULL, 0);
    }

    uint8_t *copy = arena_allocate(txn->arena, length);
    string_read(txn, key, span.start, copy, length);
    return bytes_of(copy, length);
}

static uint8_t bit_mask(uint64_t offset)
{
    return (uint8_t)(HIGHEST_BIT >> offset % CHAR_BIT);
}

bool string_get_bit(struct kv_txn *txn, const struct kv_key *key, uint64_t offset)
{
    uint8_t byte = 0;

    string_read(txn, key, offset / CHAR_BIT, &byte, 1);
    return byte & bit_mask(offset);
}

Failure__Reason string_set_bit(struct kv_txn *txn, struct kv_key *key, uint64_t offset, bool one)
{
    uint64_t at = offset / CHAR_BIT;
    uint8_t old = 0;

    string_read(txn, key, at, &old, 1);
    uint8_t new = (uint8_t)(one ? old | bit_mask(offset) : old & ~bit_mask(offset));
    return new != old || at >= key->record.value.len ? write_at(txn, key, at, bytes_of(&new, 1))
                                                     : FAILURE__REASON__NONE;
}

static struct span bit_span_of(struct string_range range, uint64_t length)
{
    uint64_t unit_bits = range.in_bits ? 1 : CHAR_BIT;
    struct span span = span_of(range, length * CHAR_BIT / unit_bits);

    return (struct span){span.start * unit_bits, span.end * unit_bits};
}

/* Some bits of a string that lie side by side in memory. */
struct bit_run {
    const uint8_t *bytes;
    uint64_t base;    /* the offset in the string of their first bit */
    struct span span; /* from `base` */
};

/* Takes a run off the front of `rest`. False at its end, and on trouble. */
static bool take_run(struct kv_txn *txn, const struct kv_key *key, struct span *rest,
                     struct bit_run *out)
{
    Bytes part = rest->start < rest->end ? part_at(txn, key, rest->start / CHAR_BIT) : (Bytes){0};
    uint64_t base = rest->start - rest->start % CHAR_BIT;
    struct span span = {rest->start - base, min_u64(rest->end - base, part.len * CHAR_BIT)};

    if (part.len == 0 || !kv_charge(txn, COST_WORK, span.end / CHAR_BIT)) {
        return false;
    }
    *out = (struct bit_run){part.data, base, span};
    rest->start = base + span.end;
    return true;
}

static bool bit_at(const struct bit_run *run, uint64_t offset)
{
    return run->bytes[offset / CHAR_BIT] & bit_mask(offset);
}

/* Reads the 64 bits from `offset` on, if they start a byte and lie within the run. */
static bool word_at(const struct bit_run *run, uint64_t offset, uint64_t *word)
{
    if (offset % CHAR_BIT != 0 || run->span.end - offset < sizeof(*word) * CHAR_BIT) {
        return false;
    }
    memcpy(word, run->bytes + offset / CHAR_BIT, sizeof(*word));
    return true;
}

int64_t string_count_bits(struct kv_txn *txn, const struct kv_key *key, struct string_range range)
{
    struct span rest = bit_span_of(range, key->record.value.len);
    struct bit_run run;
    uint64_t word = 0;
    int64_t count = 0;

    while (!is_backwards(range) && take_run(txn, key, &rest, &run)) {
        for (uint64_t offset = run.span.start; offset < run.span.end;) {
            if (word_at(&run, offset, &word)) {
                count += __builtin_popcountll(word);
                offset += sizeof(word) * CHAR_BIT;
            } else {
                count += bit_at(&run, offset);
                offset++;
            }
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

    struct span rest = bit_span_of(range, key->record.value.len);
    bool ends_in_zeros = !range.has_last && rest.start < rest.end;
    struct bit_run run;
    uint64_t word = 0;
    while (take_run(txn, key, &rest, &run)) {
        for (uint64_t offset = run.span.start; offset < run.span.end;) {
            if (bit_at(&run, offset) == one) {
                return (int64_t)(run.base + offset);
            }

            bool uniform = word_at(&run, offset, &word) && word == (one ? 0 : UINT64_MAX);
            offset += uniform ? sizeof(word) * CHAR_BIT : 1;
        }
    }
    return !one && ends_in_zeros ? (int64_t)rest.end : -1;
}
