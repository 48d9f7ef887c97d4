/* The operations on parts of a value: runs of bytes, and bits. Bit 0 is the first byte's highest.
 */
#include <limits.h>

#include "base/checksum.h"
#include "command/operations.h"

enum {
    HIGHEST_BIT = 0x80
};

/* From `start` up to, but without, `end`. */
struct span {
    uint64_t start;
    uint64_t end;
};

static int64_t position_in(int64_t position, int64_t length)
{
    if (position >= 0) {
        return position;
    }
    return position + length > 0 ? position + length : 0;
}

/* The operation's range within something of this length. As in Redis, a position from before the
 * start means the start, even for the range's last element. */
static struct span span_of(const Op *op, uint64_t length)
{
    int64_t max = op->flags & OP__FLAG__HAS_MAX ? op->max : -1;
    uint64_t start = (uint64_t)position_in(op->min, (int64_t)length);
    uint64_t end = min_u64((uint64_t)position_in(max, (int64_t)length) + 1, length);
    bool backwards = op->kind != OP__KIND__FIND_BIT && op->min < 0 && op->min > max;

    return backwards || start >= end ? (struct span){0, 0} : (struct span){start, end};
}

/* The same in bits. Empty if the request cannot afford to look at them. */
static struct span bit_span_of(struct draft *draft, const Op *op, Bytes value)
{
    uint64_t unit_bits = op->flags & OP__FLAG__IN_BITS ? 1 : CHAR_BIT;
    struct span span = span_of(op, value.len * CHAR_BIT / unit_bits);

    span.start *= unit_bits;
    span.end *= unit_bits;
    if (!draft_charge(draft, COST_EXAMINED_BYTES, (span.end - span.start) / CHAR_BIT)) {
        return (struct span){0, 0};
    }
    return span;
}

static uint8_t bit_mask(uint64_t offset)
{
    return (uint8_t)(HIGHEST_BIT >> offset % CHAR_BIT);
}

static bool bit_at(Bytes value, uint64_t offset)
{
    return offset / CHAR_BIT < value.len && (value.data[offset / CHAR_BIT] & bit_mask(offset));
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

static Failure__Reason write_at(struct draft *draft, struct draft_key *key, uint64_t offset,
                                Bytes bytes, Result *result)
{
    if (offset > VALUE_MAX_BYTES - bytes.len) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }

    uint8_t *value = draft_edit(draft, key, offset + bytes.len);
    if (value != NULL) {
        bytes_write(value + offset, bytes);
    }
    result->number = (int64_t)key->record.value.len;
    return FAILURE__REASON__NONE;
}

Failure__Reason run_append(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    return write_at(draft, key, key->record.value.len, op->value, result);
}

Failure__Reason run_set_range(struct draft *draft, struct draft_key *key, const Op *op,
                              Result *result)
{
    if (op->value.len == 0) {
        result->number = (int64_t)key->record.value.len;
        return FAILURE__REASON__NONE;
    }
    return write_at(draft, key, (uint64_t)op->number, op->value, result);
}

Failure__Reason run_set_bit(struct draft *draft, struct draft_key *key, const Op *op,
                            Result *result)
{
    uint64_t offset = (uint64_t)op->number;
    uint64_t byte = offset / CHAR_BIT;
    bool old = bit_at(key->record.value, offset);
    bool flips = old != ((op->flags & OP__FLAG__BIT_ONE) != 0);

    if (byte >= VALUE_MAX_BYTES) {
        return FAILURE__REASON__VALUE_TOO_LARGE;
    }

    if (flips || byte >= key->record.value.len) {
        uint8_t *value = draft_edit(draft, key, byte + 1);
        if (value != NULL && flips) {
            value[byte] ^= bit_mask(offset);
        }
    }
    result->number = old;
    return FAILURE__REASON__NONE;
}

Failure__Reason run_get_range(struct draft *draft, struct draft_key *key, const Op *op,
                              Result *result)
{
    Bytes value = key->record.value;
    struct span span = span_of(op, value.len);
    size_t length = span.end - span.start;

    if (length > 0 && draft_charge(draft, COST_RETURNED_BYTES, length)) {
        result->value = arena_copy_bytes(draft->arena, bytes_of(value.data + span.start, length));
    }
    result->checksum = checksum_of(result->value);
    return FAILURE__REASON__NONE;
}

Failure__Reason run_get_bit(struct draft *draft, struct draft_key *key, const Op *op,
                            Result *result)
{
    (void)draft;
    result->number = bit_at(key->record.value, (uint64_t)op->number);
    return FAILURE__REASON__NONE;
}

Failure__Reason run_count_bits(struct draft *draft, struct draft_key *key, const Op *op,
                               Result *result)
{
    Bytes value = key->record.value;
    struct span span = bit_span_of(draft, op, value);
    uint64_t word = 0;

    for (uint64_t offset = span.start; offset < span.end;) {
        if (word_at(value, offset, span, &word)) {
            result->number += __builtin_popcountll(word);
            offset += sizeof(word) * CHAR_BIT;
        } else {
            result->number += bit_at(value, offset);
            offset++;
        }
    }
    return FAILURE__REASON__NONE;
}

Failure__Reason run_find_bit(struct draft *draft, struct draft_key *key, const Op *op,
                             Result *result)
{
    Bytes value = key->record.value;
    struct span span = bit_span_of(draft, op, value);
    bool wanted = op->flags & OP__FLAG__BIT_ONE;
    uint64_t offset = span.start;
    uint64_t word = 0;

    if (!key->present) {
        result->number = wanted ? -1 : 0;
        return FAILURE__REASON__NONE;
    }

    while (offset < span.end && bit_at(value, offset) != wanted) {
        bool uniform = word_at(value, offset, span, &word) && word == (wanted ? 0 : UINT64_MAX);
        offset += uniform ? sizeof(word) * CHAR_BIT : 1;
    }

    bool in_padding = !wanted && !(op->flags & OP__FLAG__HAS_MAX) && span.start < span.end;
    result->number = offset < span.end || in_padding ? (int64_t)offset : -1;
    return FAILURE__REASON__NONE;
}
